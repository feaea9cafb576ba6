deployments: 1
