# A sweep as a KubeRay job. It has not been run. It starts a head with no cores and lets the
# autoscaler add workers, which is the case that the tests cover with `ray job submit`.
#
# Build IMAGE with `pip install -c constraints.txt '.[jobs]'`, and make a volume claim named `results`.
apiVersion: ray.io/v1
kind: RayJob
metadata: {name: leoopt}
spec:
  entrypoint: leoopt sweep experiment=dac_bits deployments=1000 output=/results
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          containers:
            - name: head
              image: IMAGE
              resources: {limits: {cpu: "4", memory: 8Gi}}
              volumeMounts: [{name: results, mountPath: /results}]
          volumes: [{name: results, persistentVolumeClaim: {claimName: results}}]
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: IMAGE
                resources: {limits: {cpu: "8", memory: 8Gi}}
