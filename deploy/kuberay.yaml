# A RayCluster whose head has no CPUs. It grows to 16 CPU nodes and 8 GPU nodes, and back to none.
# docs/cluster.md says how to submit to it. Build the images from deploy/Dockerfile, and first:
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
    version: v2 # Only v2 says when it cannot add a node. Needs KubeRay 1.4 or later.
    idleTimeoutSeconds: 300
    env: &settings
      - {name: RAY_AUTH_MODE, value: token}
      # In `env`, since KubeRay gives its wait-gcs-ready container that and not `envFrom`.
      - name: RAY_AUTH_TOKEN
        valueFrom: {secretKeyRef: {name: atlasbench, key: RAY_AUTH_TOKEN}}
    envFrom: &secrets
      - secretRef: {name: atlasbench}
  headGroupSpec:
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        restartPolicy: Never # Autoscaler v2 replaces pods itself.
        containers:
          - name: head
            image: atlasbench:cpu
            env: *settings
            envFrom: *secrets
            resources:
              limits: {cpu: "4", memory: 16Gi}
  workerGroupSpecs:
    - groupName: cpu
      replicas: 0
      minReplicas: 0
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: worker
              image: atlasbench:cpu
              env: *settings
              envFrom: *secrets
              resources:
                limits: {cpu: "16", memory: 48Gi}
    - groupName: gpu
      replicas: 0
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: worker
              image: atlasbench:cuda
              env: *settings
              envFrom: *secrets
              resources:
                limits: {cpu: "16", memory: 64Gi, nvidia.com/gpu: "1"}
