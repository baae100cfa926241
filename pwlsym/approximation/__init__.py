"""The piecewise-linear model: f interpolated on a Kuhn-triangulated grid."""
