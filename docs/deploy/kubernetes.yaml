# UNTESTED: no cluster has run this manifest. It needs Kubernetes 1.29 or later, and a secret:
#   head -c 32 /dev/urandom | base64 | kubectl create secret generic podseal \
#     --from-file=identity.key=/dev/stdin --from-file=openai.key
# Only podseal mounts the keys and the ledger, so the agent can neither go around it nor approve itself.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: agent
spec:
  serviceName: agent
  replicas: 1
  selector:
    matchLabels: { app: agent }
  template:
    metadata:
      labels: { app: agent }
    spec:
      # With `Always`, a remount would make the compile cache group-writable, and podseal would not use it.
      securityContext: { runAsNonRoot: true, fsGroup: 10001, fsGroupChangePolicy: OnRootMismatch }
      initContainers:
        # An init container that keeps running starts before the agent, and stops after it.
        - name: podseal
          restartPolicy: Always
          image: podseal
          args:
            - serve
            - --listen=127.0.0.1:8787
            - --listen=health=0.0.0.0:8788
            - --identity=/keys/identity.key
            - --openai=https://api.openai.com/v1
            - --openai-key-file=/keys/openai.key
          env:
            - name: PODSEAL_ATTESTER
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
          startupProbe: { httpGet: { path: /ready, port: 8788 }, periodSeconds: 1, failureThreshold: 60 }
          readinessProbe: { httpGet: { path: /ready, port: 8788 } }
          livenessProbe: { httpGet: { path: /health, port: 8788 } }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsUser: 10001
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: ledger, mountPath: /data }
            - { name: keys, mountPath: /keys, readOnly: true }
      containers:
        - name: agent
          image: your-agent
          securityContext: { runAsUser: 10002, allowPrivilegeEscalation: false }
          env:
            - { name: OPENAI_BASE_URL, value: "http://127.0.0.1:8787/openai/v1" }
            - { name: OPENAI_API_KEY, value: unused }
      volumes:
        - name: keys
          secret: { secretName: podseal, defaultMode: 0440 }
  volumeClaimTemplates:
    - metadata: { name: ledger }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 10Gi } }
