# Two replicas of the DSO on one PostgreSQL, which is yours to provide. See docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridseam-dso
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-dso}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gridseam-dso}
    spec:
      automountServiceAccountToken: false
      # Otherwise Kubernetes sets GRIDSEAM_DSO_PORT to the Service's URL.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60  # A service takes at most 45 s to stop.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dso
          image: gridseam:0.1.0
          command: [gridseam, dso, serve, --host, 0.0.0.0, --port, "8000", --data, /data, --clock]
          env:
            - {name: GRIDSEAM_DSO_DATABASE_URL_FILE, value: /secrets/database-url}
            - {name: GRIDSEAM_DSO_OPERATOR_KEY_FILE, value: /secrets/operator-key}
            - {name: GRIDSEAM_DSO_TLS_CERTIFICATE, value: /tls/tls.crt}
            - {name: GRIDSEAM_DSO_TLS_KEY, value: /tls/tls.key}
            - {name: GRIDSEAM_DSO_CA_BUNDLE, value: /tls/ca.crt}
            # The default counts the node's cores, not the container's share of them.
            - {name: GRIDSEAM_DSO_WORKERS, value: "2"}
          ports:
            - {name: https, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 14Gi}  # 6 for the market, and 8 for the import of an OpenDSS model.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: secrets
          secret: {secretName: gridseam-dso, defaultMode: 288}  # 0440
        - name: tls
          secret: {secretName: gridseam-dso-tls, defaultMode: 288}
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: gridseam-dso
spec:
  selector: {app.kubernetes.io/name: gridseam-dso}
  ports:
    - {name: https, port: 443, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gridseam-dso
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-dso}
