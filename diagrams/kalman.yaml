format: 1
description: >
  A Kalman filter for x[k+1] = A x[k] + drive + w and measured = C x + v. As it stands, it estimates
  a position and a speed from the position. A parent can replace the matrices with other sizes.
step: 10 ms
duration: 5 s

params:
  A: [[1, 0.01], [0, 1]]          # over one tick of the filter
  C: [[1, 0]]
  Q: [[1e-6, 0], [0, 1e-3]]       # the covariance of w
  R: [[1e-3]]                     # the covariance of v
  x0: "0 * A[0]"                  # the estimate before the first measurement
  P0: Q                           # and its covariance
  # Q and R must be matrices. This refuses a scalar or a vector, which `+` would spread over one.
  are_matrices: ["Q[0][0]", "R[0][0]"]

inputs:
  measured: {default: 0, description: one value for each row of C}
  drive: {default: 0, description: "what the known inputs add to the next state, as dot(B, u)"}
  valid: {type: boolean, default: true, description: "while it is 0, the filter only predicts"}

blocks:
  filter:
    type: equations
    in: {y: measured, drive: drive, valid: valid}
    state: {x: x0, P: P0}         # as predicted, before this tick's measurement
    out:
      CP: dot(C, P)
      expected: dot(CP, transpose(C))
      # Only rounding could make this covariance negative, and it must not cancel R.
      S: (expected if max(expected) > 0 else 0) + R
      K: transpose(solve(S, CP)) if valid else 0
      innovation: y - dot(C, x)
      estimate: x + dot(K, innovation)
      # Joseph's form, (I - K C) P (I - K C)' + K R K', in which a rounding error in K counts little.
      reduced: P - dot(K, CP)
      correction: dot(K, R) - dot(reduced, transpose(C))
      covariance: reduced + dot(correction, transpose(K))
      predicted: dot(dot(A, covariance), transpose(A)) + Q
    next:
      x: dot(A, estimate) + drive
      P: (predicted + transpose(predicted)) / 2    # rounding must not make it asymmetric

outputs:
  estimate: filter.estimate
  covariance: filter.covariance
  gain: filter.K
  innovation: filter.innovation
