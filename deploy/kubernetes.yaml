# A Dask cluster for the Dask Kubernetes operator, and a job that runs a study on it.
# Replace the image with the one that you built from deploy/Dockerfile, and the bucket with yours.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: lifegrid
spec:
  scheduler:
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: scheduler
          image: registry.example.com/lifegrid:0.1.0
          args: [dask, scheduler, --no-dashboard]
          env:
            # The operator scales through this API, which is off by default. Its second choice, Dask's own
            # protocol, can fail when the operator has another version of Dask.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.scheduler.api", "distributed.http.health"]'
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP } # served with no dashboard, too
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
    service:
      type: ClusterIP # never LoadBalancer or NodePort: whoever reaches this port can run any code
      selector:
        dask.org/cluster-name: lifegrid
        dask.org/component: scheduler
      ports: # the operator looks for both by name
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 8
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: worker
          image: registry.example.com/lifegrid:0.1.0
          # The operator sets DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME.
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 1Gi }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lifegrid
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: lifegrid }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: lifegrid }
        - podSelector:
            matchLabels: { app: lifegrid-driver }
        - namespaceSelector: # the operator retires workers through the scheduler
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: lifegrid-quickstart
spec:
  backoffLimit: 3 # each new attempt resumes the store
  template:
    metadata:
      labels: { app: lifegrid-driver }
    spec:
      restartPolicy: Never
      securityContext: { runAsNonRoot: true }
      containers:
        - name: driver
          image: registry.example.com/lifegrid:0.1.0
          args:
            - lifegrid
            - run
            - configs/quickstart.toml
            - --output=s3://your-bucket/quickstart.zarr
            - --scheduler=tcp://lifegrid-scheduler:8786
          env: # the job starts with the cluster, whose image may still be on its way
            - { name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 300s }
          envFrom: # only the driver needs credentials
            - secretRef: { name: lifegrid-storage }
