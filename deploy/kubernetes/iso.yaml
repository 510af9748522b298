# Two replicas of the ISO on one PostgreSQL, which is yours to provide. See docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridseam-iso
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-iso}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gridseam-iso}
    spec:
      automountServiceAccountToken: false
      # Otherwise Kubernetes sets GRIDSEAM_ISO_PORT to the Service's URL.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60  # A service takes at most 45 s to stop.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: iso
          image: gridseam:0.1.0
          command: [gridseam, iso, serve, --host, 0.0.0.0, --port, "8000", --data, /data, --clock]
          env:
            - {name: GRIDSEAM_ISO_DATABASE_URL_FILE, value: /secrets/database-url}
            - {name: GRIDSEAM_ISO_OPERATOR_KEY_FILE, value: /secrets/operator-key}
            - {name: GRIDSEAM_ISO_TLS_CERTIFICATE, value: /tls/tls.crt}
            - {name: GRIDSEAM_ISO_TLS_KEY, value: /tls/tls.key}
            - {name: GRIDSEAM_ISO_CA_BUNDLE, value: /tls/ca.crt}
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
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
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
          secret: {secretName: gridseam-iso, defaultMode: 288}  # 0440
        - name: tls
          secret: {secretName: gridseam-iso-tls, defaultMode: 288}
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: gridseam-iso
spec:
  selector: {app.kubernetes.io/name: gridseam-iso}
  ports:
    - {name: https, port: 443, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gridseam-iso
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: gridseam-iso}
