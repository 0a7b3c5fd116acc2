format: 1
description: The values of one tank.
about: {measured: on the bench}
params: {most: 3}
