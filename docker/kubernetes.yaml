# Eight pods with a GPU each restore one shard each. A pod that is evicted resumes.
apiVersion: batch/v1
kind: Job
metadata:
  name: rrc-gpu-denoise
spec:
  completionMode: Indexed
  completions: 8
  parallelism: 8
  backoffLimitPerIndex: 3
  podFailurePolicy:  # evictions and pre-emptions do not count towards that limit
    rules:
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  podReplacementPolicy: Failed  # a shard's next pod starts only once the last has ended
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      containers:
        - name: denoise
          image: rrc-gpu:cuda  # as you pushed it to your registry
          args: [denoise, noisy, -o, clean, --resume, --json, --backend, cuda, --shard, $(SHARD)/8]
          env:
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {nvidia.com/gpu: 1}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: images, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
            - {name: kernels, mountPath: /cache}
      volumes:
        - name: images
          persistentVolumeClaim: {claimName: images}  # ReadWriteMany
        - name: kernels  # so that only the first pods compile them
          persistentVolumeClaim: {claimName: kernels}  # ReadWriteMany
        - name: scratch
          emptyDir: {}
