# sealspool as a native sidecar (Kubernetes 1.29 and later): it starts before the application and stops after it.
# Each pod keeps one chain on its own volume. Replace both images, and add a [[forward]] so that checkpoints leave the pod.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sealspool
data:
  sealspool.toml: |
    data_dir = "/var/lib/sealspool/data"

    [[listen]]
    name = "app"
    type = "unix"
    path = "/run/sealspool/log.sock"

    # The kubelet probes the pod's address, so loopback would not do. Only probes and metrics are served.
    [web]
    address = "0.0.0.0:8514"
    dashboard = false
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: app
spec:
  serviceName: app
  selector:
    matchLabels: {app: app}
  template:
    metadata:
      labels: {app: app}
    spec:
      # Shared by the application and the sidecar's last drain.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # Otherwise every mount would open the private keys to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: sealspool
          image: registry.example.com/sealspool:0.1.0
          restartPolicy: Always
          ports:
            - {name: monitor, containerPort: 8514}
          # The application starts once this passes, so its first message finds the socket.
          startupProbe:
            httpGet: {path: /readyz, port: monitor}
            periodSeconds: 1
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 20
            timeoutSeconds: 10
          # It fails on a full disk, and never because a SIEM is down.
          readinessProbe:
            httpGet: {path: /readyz, port: monitor}
          resources:
            requests: {cpu: 20m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/sealspool, readOnly: true}
            - {name: audit-log, mountPath: /var/lib/sealspool}
            - {name: socket, mountPath: /run/sealspool}
      containers:
        - name: app
          image: registry.example.com/app:1.0
          # It gets the socket, and never the log's volume.
          volumeMounts:
            - {name: socket, mountPath: /run/sealspool}
      volumes:
        - name: config
          configMap: {name: sealspool}
        - name: socket
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: audit-log
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
