apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /var/lib/kubelet/volume-plugins
resolvConf: ""

# Nothing outside the sandbox can reach the kubelet.
authorization:
  mode: AlwaysAllow
authentication:
  webhook: {enabled: false}
  anonymous: {enabled: true}

# Take the machine as it is.
protectKernelDefaults: true
makeIPTablesUtilChains: false
failSwapOn: false
failCgroupV1: false
oomScoreAdj: 0
localStorageCapacityIsolation: false
imageGCHighThresholdPercent: 100
evictionHard:
  memory.available: "0%"

# A test of a node that is cut off need not wait 50 seconds.
nodeLeaseDurationSeconds: 8
# Whatever waits for a mounted Secret to be refreshed fails its test, and not only now and then.
syncFrequency: 10m
