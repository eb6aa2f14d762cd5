"""Continuation: following the power flow as the load grows, up to the nose.

Along a `curve` the ports draw S(λ) = fixed + λ × growing. With F(V, λ) = 0 the network's equations and J
their derivative by the voltages, each pass solves

    J a = −F          the correction, which removes the point's own error
    J b = −∂F/∂λ      the tangent, which is how it moves with λ
    Jᵀ ψ = b          the adjoint, with the tangent of the point before

So the next point is this one + a + b × the change of λ, which the substation's `step_control` chooses. At
the nose J is singular and ψ is its left null vector. Then the loading L = 1 / λ has the gradient

    ∂ ln L / ∂x = (ψ ∂F/∂x) / (ψ ∂F/∂ ln λ)

by any load or setting x. Later samples use that gradient for a `warm_start` near the nose, and at light load
for a linear `extrapolation` in place of the whole curve.
"""
