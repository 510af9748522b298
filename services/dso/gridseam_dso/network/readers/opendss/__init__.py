"""OpenDSS models, read by the real engine in a confined child process.

`engine`, `commands`, `inert`, `survey` and `confinement` run in the child, and `child` starts it.
`phases`, `islands`, `conversion`, `admittances` and `demand` turn its report into a feeder, for
`models`, and `self_check` compares the two. `shapes` reads load shapes, for a study.
"""
