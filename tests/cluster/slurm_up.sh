#!/bin/bash
# Runs COMMAND beside a one-node Slurm on loopback, then stops it. As root, after
# apt-get install --no-install-recommends slurm-wlm munge slurm-wlm-torque
# usage: slurm_up.sh ABSOLUTE_DIR COMMAND...
set -eu
D=$1; shift; H=$(hostname -s)
mkdir -p $D/{state,spool}; chmod 755 $D
[ -f $D/munge.key ] || mungekey -c -k $D/munge.key
export SLURM_CONF=$D/slurm.conf
cat > $SLURM_CONF <<E
ClusterName=test
SlurmctldHost=$H(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$D/munge.sock,cred_expire=5
StateSaveLocation=$D/state
SlurmdSpoolDir=$D/spool
SlurmctldPidFile=$D/ctld.pid
SlurmdPidFile=$D/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
KillWait=5
NodeName=$H NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES State=UP
PartitionName=hidden Nodes=ALL Hidden=YES State=UP
E
munged -F --key-file=$D/munge.key --socket=$D/munge.sock --pid-file=$D/munge.pid --seed-file=$D/munge.seed >$D/munge.log 2>&1 & M=$!
for i in $(seq 50); do [ -S $D/munge.sock ] && break; sleep .1; done
slurmctld -D -c >$D/ctld.log 2>&1 & C=$!
slurmd -D >$D/d.log 2>&1 & S=$!
trap 'set +e; scancel -p debug; for i in $(seq 30); do [ -z "$(squeue -h)" ] && break; sleep .5; done; kill $S $C; wait $S $C; kill $M; wait $M' EXIT
for i in $(seq 40); do [ "$(sinfo -ho %T)" = idle ] && break; sleep .5; done
"$@"
