# A RayCluster that grows to eight GPU nodes. docs/cluster.md says how to submit to it.
# Set `image` to one with Python 3.11 and atlasbench, and create the secret first:
#   kubectl create secret generic atlasbench --from-literal=RAY_AUTH_TOKEN=... \
#     --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: atlasbench
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2 # Only v2 tells atlasbench how far the cluster may grow.
    idleTimeoutSeconds: 300
    env: &settings
      - {name: RAY_AUTH_MODE, value: token}
      - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
    envFrom: &secrets
      - secretRef: {name: atlasbench}
  headGroupSpec:
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        containers:
          - name: head
            image: &image atlasbench:latest
            env: *settings
            envFrom: *secrets
            resources:
              limits: {cpu: "4", memory: 16Gi}
  workerGroupSpecs:
    - groupName: gpu
      replicas: 0
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: worker
              image: *image
              env: *settings
              envFrom: *secrets
              resources:
                limits: {cpu: "16", memory: 64Gi, nvidia.com/gpu: "1"}
