"""Step 3: the weights, by whichever route is cheapest. Start reading at `compute.py`.

Each row's scores are written in an orthonormal basis of q functions. For a group of d rows, O (dq, dq) is their
covariance under the copula, with identity blocks on its diagonal, and C (dq, S) holds the derivatives of the log
probabilities in S parameters. A route computes inv(O) C, and from it H_i = C' inv(O) C and the weights.
"""
