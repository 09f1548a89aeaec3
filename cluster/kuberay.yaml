# For KubeRay 1.5: an autoscaling Ray cluster, with a volume for results that all its pods share.
# Replace the image, and create the secret first. docs/cluster.md has the commands.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hsray-results
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: hsray
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 300
    env: &token
      - name: RAY_AUTH_MODE
        value: token
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: hsray-token, key: token}
  headGroupSpec:
    # The head runs the driver, and no trials. Keep it off spot machines.
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        securityContext: {fsGroup: 1000}
        containers:
          - name: head
            image: &image YOUR_REGISTRY/hsray:0.2.0
            env: *token
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
            volumeMounts: &mounts
              - {name: results, mountPath: /results}
        volumes: &volumes
          - name: results
            persistentVolumeClaim: {claimName: hsray-results}
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 20
      # Ray would set 30 % of the memory aside for objects, of which a sweep has few.
      rayStartParams: {object-store-memory: "200000000"}
      template:
        spec:
          securityContext: {fsGroup: 1000}
          containers:
            - name: worker
              image: *image
              env: *token
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {cpu: "8", memory: 16Gi}
              volumeMounts: *mounts
          volumes: *volumes
