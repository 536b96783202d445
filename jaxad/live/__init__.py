"""Scoring data as it arrives.

`watching.watch` opens a `Source`: a pipe with its `Journal`, a growing file or a folder. For text,
`TextRows` hands the bytes to the kind's reader, and numbers the rows. The loop in `Run` passes
those through `Gathering` to a `Monitor`, which gives the lines of samples and events. `Sensors`,
`Silence` and `Roster` give the notices, and `StateFolder` saves all of them after their lines.
"""
