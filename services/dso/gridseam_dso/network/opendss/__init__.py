"""OpenDSS models, read by the real engine in a confined child process.

`folders` finds the files, `script` joins them into one list of commands, `engine` runs those in the
child, `child` starts it, and `conversion` turns what it reports into a feeder.
"""
