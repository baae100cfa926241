"""The hand-written compiled loop. It knows no formula of the plant or the controller.

`walk` goes from event to event, and between them from stay to stay. For each stay `cell` finds the
cell and its faces, and the generated code picks the controller's mode and its guards. A link then
takes the controller's output to the plant, and has the stay computed:

- `direct_link` does so at once.
- `delayed_link` keeps a `history`, and once that is smooth takes long stays by its `slow_modes`.
- `sampled_link` holds the input between samples, and `repeats` periods within one cell cheaply.

`modal_stay` (sums of exponentials) and `series_stay` (power series) find the first guard that trips
and add up the integrals. Their formulas are generated whole for the paper's form and for small
linear plants; for any other loop `matrices` and `schur` join the generated law to the cell. There
`friction` holds the states on a jump's face, and `motion` moves the setpoint and the feedforward.
All data lives in records, so the kernels allocate nothing and threads share nothing.
"""
