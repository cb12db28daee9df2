# Set the image and the two addresses, and create the secret:
#   auditsink keygen signing.key
#   kubectl create secret generic auditsink --from-file=database-url --from-file=signing.key
apiVersion: v1
kind: ConfigMap
metadata:
  name: auditsink
data:
  AUDITSINK_KAFKA_BROKERS: kafka:9092
  AUDITSINK_REGISTRY_URL: http://schema-registry:8081
  AUDITSINK_DATABASE_URL_FILE: /etc/auditsink/database-url
  AUDITSINK_SIGNING_KEY_FILE: /etc/auditsink/signing.key
  AUDITSINK_HTTP_ADDR: ":8080"
---
apiVersion: v1
kind: Service
metadata:
  name: auditsink
  labels: {app.kubernetes.io/name: auditsink}
spec:
  clusterIP: None
  # An instance that is not ready has the metrics that say why.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: auditsink}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# A StatefulSet for its names alone: a pod that returns under the same instance
# id takes over at once. It keeps nothing on disk.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: auditsink
spec:
  serviceName: auditsink
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: auditsink}
  template:
    metadata:
      labels: {app.kubernetes.io/name: auditsink}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # auditsink reads none of their variables
      terminationGracePeriodSeconds: 60 # time to finish a batch
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: auditsink}
      containers:
        - name: auditsink
          image: registry.example.com/auditsink:VERSION
          args: [run]
          envFrom:
            - configMapRef: {name: auditsink}
          env:
            - name: AUDITSINK_INSTANCE_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /etc/auditsink, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        # The lake sorts its rows here.
        - {name: tmp, emptyDir: {}}
        - name: secrets
          secret: {secretName: auditsink, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: auditsink
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow # in an outage of Postgres no pod is ready
  selector:
    matchLabels: {app.kubernetes.io/name: auditsink}
