"""The state machine and the write guard. Events and the time go in; commands come out."""
