# One daemon in 512 MiB, which holds about 2,100 series. No cluster has run this file: docs/operations.md
# says what is tested. Build the Containerfile, put your image's name below, and then:
#
#   kubectl create secret generic streamfc --from-literal=token=change-me
#   kubectl apply -f kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamfc
data:
  streamfc.toml: |
    [http]
    bind = "0.0.0.0:8555"

    [store]
    path = "streamfc.db"

    [limits]
    frame_bytes = 1048576  # Reading a body takes up to twenty times its size.
---
apiVersion: v1
kind: Service
metadata:
  name: streamfc
spec:
  selector:
    app: streamfc
  ports:
    - name: http
      port: 8555
      targetPort: http
  # A daemon that is behind, or has a full disk, is not ready. Its dashboard and metrics are needed most then.
  publishNotReadyAddresses: true
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamfc
spec:
  serviceName: streamfc
  replicas: 1  # A second would hold other series. To share the work, use Kafka workers.
  selector:
    matchLabels:
      app: streamfc
  template:
    metadata:
      labels:
        app: streamfc
    spec:
      terminationGracePeriodSeconds: 120  # A clean stop writes every series, which shortens the next start.
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
      containers:
        - name: streamfc
          image: streamfc:0.3.0
          env:
            - name: STREAMFC_HTTP__TOKEN
              valueFrom:
                secretKeyRef:
                  name: streamfc
                  key: token
          ports:
            - name: http
              containerPort: 8555
          resources:
            requests:
              cpu: 500m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          livenessProbe:  # It passes while the store is restored, and on a full disk.
            httpGet:
              path: /livez
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - name: store
              mountPath: /var/lib/streamfc
            - name: config
              mountPath: /etc/streamfc
      volumes:
        - name: config
          configMap:
            name: streamfc
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi
