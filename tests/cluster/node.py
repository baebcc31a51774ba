"""A stand-in for a Kubernetes node, which runs each pod's command as a local process.

Each pod has a loopback address of its own, and a service's name leads to the pod that its selector
matches. A claimed volume is a folder. There is no image, no restart and no limit on resources.
"""

import json
import re

SERVICE = r"([\w-]+)\.default\.svc\.cluster\.local"


class Node:
    def __init__(self, lab, kubectl):
        self.processes = {}  # by the pod's uid
        self.logs = {}  # the last process of each pod's name
        self._lab, self._kubectl = lab, kubectl
        self._addresses, self._phases = {}, {}

    def step(self):
        """Start the new pods, report the ended ones and kill the deleted ones."""
        items = json.loads(self._kubectl("get", "pods,services", "--output", "json"))["items"]
        pods = {item["metadata"]["uid"]: item for item in items if item["kind"] == "Pod"}
        for uid in pods:
            self._addresses.setdefault(uid, f"127.0.77.{len(self._addresses) + 1}")
        hosts = {
            service["metadata"]["name"]: self._addresses[uid]
            for service in items
            if service["kind"] == "Service" and "selector" in service["spec"]
            for uid, pod in pods.items()
            if service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
        }
        for uid in self.processes.keys() - pods.keys():
            self.processes.pop(uid).kill_group()
        for uid, pod in pods.items():
            if uid in self.processes:
                self._report(pod, self.processes[uid].poll())
            elif set(re.findall(SERVICE, json.dumps(pod["spec"]))) <= hosts.keys():
                self.processes[uid] = self._start(pod, self._addresses[uid], hosts)
                self.logs[pod["metadata"]["name"]] = self.processes[uid]
                self._report(pod, None)

    def _start(self, pod, address, hosts):
        (container,) = pod["spec"]["containers"]
        env = {
            each["name"]: re.sub(SERVICE, lambda found: hosts[found[1]], each.get("value", address))
            for each in container["env"]
        }
        words = [re.sub(r"\$\((\w+)\)", lambda found: env[found[1]], w) for w in container["args"]]
        volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
        for mount in container["volumeMounts"]:
            if claim := volumes[mount["name"]].get("persistentVolumeClaim"):
                self._kubectl("get", "persistentvolumeclaim", claim["claimName"])
                folder = self._lab.folder / claim["claimName"]
                words = [word.replace(f"={mount['mountPath']}/", f"={folder}/") for word in words]
        return self._lab.start(*words, env=self._lab.env | env)

    def _report(self, pod, status):
        phase = {None: "Running", 0: "Succeeded"}.get(status, "Failed")
        if self._phases.get(uid := pod["metadata"]["uid"]) != phase:
            self._phases[uid], patch = phase, json.dumps({"status": {"phase": phase}})
            name = pod["metadata"]["name"]
            self._kubectl("patch", "pod", name, "--subresource=status", f"--patch={patch}")
