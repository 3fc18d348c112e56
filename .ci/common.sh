# shellcheck shell=bash
# What .ci/run and the set-up scripts share.
ci=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
python=${PYTHON:-python3}
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# Install those of these Debian packages that are missing, which needs root.
debian_packages() {
    local name missing=()
    for name in "$@"; do
        [ "$(dpkg-query -Wf '${db:Status-Status}' "$name" 2>/dev/null)" = installed ] ||
            missing+=("$name")
    done
    [ ${#missing[@]} -eq 0 ] && return
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Enter the folder $1, call `build` there with a requirements.txt made by requirements.py from the
# other arguments, and remember it. Nothing is built again until the scripts or that list change.
set_up() {
    local folder=$1 requirements recipe
    shift
    requirements=$("$python" "$ci/requirements.py" "$@")
    recipe=$(echo "$requirements" | cat - "$0" "$ci"/*.py | sha256sum)
    mkdir -p "$folder"
    cd "$folder"
    if [ ! -O . ] || [ ! -O .. ]; then
        echo "$folder and the folder above it must be yours, since they hold code" >&2
        exit 1
    fi
    [ "$(cat recipe 2>/dev/null)" = "$recipe" ] && return
    rm -f recipe
    echo "$requirements" >requirements.txt
    build
    echo "$recipe" >recipe
}
