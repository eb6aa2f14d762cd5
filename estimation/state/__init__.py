"""State estimation by weighted least squares, with the network's equations as exact constraints.

The unknowns are the slots, each port's power, the settings and the zone's level of load. They must satisfy
the network's equations exactly, and come as close as they can to the `readings` and to the model's
expectations, the `priors`. With F the network's derivative, and H that of the readings and expectations in
standard deviations, one step of `gauss_newton` solves

    [0  Fᵀ  Hᵀ] [step       ]   [0                   ]
    [F  0   0 ] [multipliers] = [−the currents' error]
    [H  0  −I ] [residuals  ]   [reading − prediction]

This is Hachtel's form. It never squares an admittance, which for a switch would lose all digits. The inverse
of its matrix holds the covariance of the unknowns, and that of the residuals with the sign turned. Zones look
for `bad_data` in those, and the substation judges `convergence`.
"""
