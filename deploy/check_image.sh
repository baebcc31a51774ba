#!/bin/bash
# Builds the Dockerfile with buildah and solves in it as its own user. It pulls no image: the base
# is made by debootstrap, and the wheels are fetched by this machine's pip.
# As root on Debian 12, after apt-get install buildah debootstrap:  deploy/check_image.sh
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
buildah=(buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs)

# shellcheck disable=SC2016
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
debootstrap --variant=minbase --include=python3-venv bookworm "$work/base" "$mirror" >"$work/log"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$work/base" /
"${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$base"
"${buildah[@]}" commit --quiet --rm "$base" psa-dist-base:12

"$python" -m pip download --quiet --dest "$work/wheels" --python-version 3.11 \
    --only-binary=:all: ".[s3]" hatchling
"${buildah[@]}" bud --isolation chroot --pull-never --volume "$work/wheels:/wheels:ro" \
    --build-arg BASE=psa-dist-base:12 --build-arg PIP_NO_INDEX=true \
    --build-arg PIP_FIND_LINKS=/wheels --file deploy/Dockerfile --tag psa-dist:check . >"$work/log"

container=$("${buildah[@]}" from --pull-never psa-dist:check)
run=("${buildah[@]}" run --isolation chroot "$container" --)
[[ $("${run[@]}" id -u) == 1000 ]]
[[ $("${run[@]}" dask config get distributed.admin.tick.interval) == 500ms ]]
# Two queues at load 0.5 have a mean wait of 0.4263 mean services.
"${run[@]}" psa-dist solve shortest-queue --queues 2 --load 0.5 --measure mean_wait \
    --store run.zarr --format json | tee "$work/result"
"$python" -c 'import json, sys
(result,) = json.load(sys.stdin)["results"]
assert result["converged"] and abs(result["value"] - 0.4263) < 1e-4' <"$work/result"
echo "The image solves as user 1000."
