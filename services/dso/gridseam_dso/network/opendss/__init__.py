"""OpenDSS models, read by the real engine in a confined child process.

`engine`, `commands`, `survey` and `confinement` run in the child, and `child` starts it.
`conversion`, `admittances` and `demand` turn its report into a feeder, for `models`.
"""
