#!/usr/bin/env bash
# Installs myoexo from this checkout on 64-bit Raspberry Pi OS. docs/rig-builder/hardware.md describes it.
set -euo pipefail
umask 022

usage="Usage: sudo deploy/install.sh [--dry-run] [--hotspot] [--user NAME] [--root DIR]
  --dry-run    print each step and change nothing
  --hotspot    make the Pi's Wi-Fi a private network for the tablets, from the next boot
  --user NAME  who runs sessions; by default, whoever called sudo
  --root DIR   put the files under DIR, and leave this computer's packages, groups and services alone"

fail() { echo "install.sh: $*" >&2; exit 2; }

dry='' hotspot='' root='' user=${SUDO_USER:-$(id -un)}
while (($#)); do
    case $1 in
    --dry-run) dry=yes ;;
    --hotspot) hotspot=yes ;;
    --user)
        [[ ${2:-} ]] || fail "--user needs a name."
        user=$2; shift ;;
    --root)
        [[ -d ${2:-} ]] || fail "--root needs a folder that exists."
        root=$(realpath "$2"); shift
        [[ $root != / ]] || fail "Leave --root out to install on this computer." ;;
    -h | --help) echo "$usage"; exit ;;
    *) fail "There is no option $1."$'\n'"$usage" ;;
    esac
    shift
done

deploy=$(dirname "$(realpath "$0")")
python=${PYTHON:-python3}
venv=$root/opt/myoexo
data=$root/var/lib/myoexo

account=$(getent passwd "$user") && [[ $user =~ ^[a-zA-Z_][a-zA-Z0-9_.-]*$ ]] ||
    fail "There is no user '$user'. Name one with --user."
IFS=: read -r _ _ uid gid _ home _ <<<"$account"
if [[ -z $root$dry ]]; then
    ((EUID == 0)) || fail "This needs sudo. --dry-run shows what it would do."
    ((uid != 0)) || fail "Sessions must not run as root. Name their user with --user."
fi
[[ $(getconf LONG_BIT) == 64 ]] || fail "This system is 32-bit. Install the 64-bit Raspberry Pi OS."
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "myoexo needs Python 3.11 or newer. Use Raspberry Pi OS Bookworm or later."
if [[ -z $root$dry ]] && pgrep -x myoexo-loop >/dev/null; then
    fail "A session is running. End it first."
fi

run() {
    echo "+ $*"
    [[ $dry ]] || "$@"
}

on_this_computer() {
    if [[ $root ]]; then echo "- skipped under --root: $*"; else run "$@"; fi
}

# A file that differs is kept beside the new one, under a name that nothing reads.
place() {
    local target=$root$2/$1 text
    text=$(sed "s/@USER@/$user/" "$deploy/$1")
    [[ -f $target && $(<"$target") == "$text" ]] && return
    [[ $dry ]] || echo "$text" >"$scratch/$1"
    run install -D -m 644 --backup=numbered "$scratch/$1" "$target"
}

scratch=/tmp/myoexo-install
if [[ -z $dry ]]; then
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
fi

# spidev has no wheel, hence the compiler.
missing=()
for package in python3-venv python3-dev gcc libusb-1.0-0; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
        missing+=("$package")
done
if ((${#missing[@]})); then
    on_this_computer apt-get update
    on_this_computer apt-get install -y "${missing[@]}"
fi

# An old server must not start the new version's loop.
[[ ! -f $root/etc/systemd/system/myoexo.service ]] || on_this_computer systemctl stop myoexo

# From a copy, since pip builds in place and would leave root's files in the checkout.
run mkdir "$scratch/source"
run cp -R "${deploy%/*}"/{pyproject.toml,README.md,LICENSE,myoexo,calibration,controller,drivers,firmware_bridge,hil} \
    "$scratch/source"
[[ -x $venv/bin/pip ]] || run "$python" -m venv "$venv"
run "$venv/bin/python" -m pip install --quiet --no-cache-dir "$scratch/source[pi]"
run mkdir -p "$root/usr/local/bin"
run ln -sfn /opt/myoexo/bin/myoexo "$root/usr/local/bin/myoexo"

place 70-myoexo.rules /etc/udev/rules.d
place 90-myoexo.conf /etc/security/limits.d
place myoexo.service /etc/systemd/system
# Rigs, profiles and sessions go here. The installer never writes one.
[[ -d $data ]] || run install -d -m 750 -o "$uid" -g "$gid" "$data"

boot=$root/boot/firmware reboot=''
if [[ -f $boot/config.txt ]]; then
    cmp -s "$deploy/myoexo.txt" "$boot/myoexo.txt" || reboot=yes
    place myoexo.txt /boot/firmware
    if ! grep -Eq '^include[[:blank:]]+myoexo\.txt[[:space:]]*$' "$boot/config.txt"; then
        reboot=yes
        # The file may end in one board's section. It is replaced whole, so that a full card
        # cannot leave half of it.
        echo "+ add '[all]' and 'include myoexo.txt' to $boot/config.txt"
        [[ $dry ]] || { cat "$boot/config.txt" && printf '\n[all]\ninclude myoexo.txt\n'; } >"$boot/config.txt.new" ||
            fail "Cannot write in $boot. Free some space there; config.txt is unchanged."
        run mv --backup=numbered "$boot/config.txt.new" "$boot/config.txt"
    fi
    [[ -z $reboot ]] || on_this_computer sync
fi

# Its password is made once, and a lab's own options are left alone.
network=$root/etc/NetworkManager/system-connections/myoexo-hotspot.nmconnection
url=http://127.0.0.1:8765/
if [[ $hotspot && ! -f $network ]]; then
    reboot=yes
    if [[ -z $dry ]]; then
        password=$(od -An -N8 -tx1 /dev/urandom | tr -d ' \n')
        (umask 077 && sed "s/@PASSWORD@/$password/" "$deploy/${network##*/}" >"$scratch/network")
    fi
    run install -D -m 600 "$scratch/network" "$network"
fi
if [[ $hotspot && ! -f $root/etc/default/myoexo ]]; then
    [[ $dry ]] || echo 'OPTIONS=--host 10.42.0.1' >"$scratch/options"
    run install -D -m 644 "$scratch/options" "$root/etc/default/myoexo"
fi
[[ -z $hotspot && ! -f $network ]] || url=http://10.42.0.1:8765/

for group in dialout i2c spi gpio; do
    if getent group "$group" >/dev/null; then on_this_computer usermod -aG "$group" "$user"; fi
done
on_this_computer udevadm control --reload
on_this_computer udevadm trigger --subsystem-match=tty --subsystem-match=usb --subsystem-match=usb-serial
on_this_computer systemctl daemon-reload
on_this_computer systemctl enable myoexo

# The kernels are cached for each user.
as_user=()
((EUID == uid)) || as_user=(runuser -u "$user" --)
[[ -z $root || -d $root$home ]] || run install -d -o "$uid" -g "$gid" "$root$home"
run "${as_user[@]}" env -C / -u NUMBA_CACHE_DIR -u XDG_CACHE_HOME HOME="$root$home" \
    "$venv/bin/python" -m myoexo.hil.warm_up

# A day, since the rig must be set up before a tablet can use it.
run "${as_user[@]}" "$venv/bin/myoexo" pair --data "$data" --minutes 1440 --url "$url"
on_this_computer systemctl start myoexo

if [[ $dry ]]; then
    echo "That was a dry run: nothing was changed."
else
    echo "Installed. Log in again as $user, then: cd /var/lib/myoexo && myoexo init TEMPLATE"
    [[ ! -f $network ]] || echo "The Wi-Fi network is myoexo, with the password $(sed -n 's/^psk=//p' "$network")."
    echo "Once rig.toml is there, the page is at $url after every boot."
    [[ -z $reboot ]] || echo "Reboot first: the new settings need it."
fi
