#!/bin/sh
# Runs the tests marked `native` on a copy of the project whose C++ is built with the address and
# undefined-behaviour sanitisers. It needs the environment of `make test`. Arguments go to pytest.
set -eu
python=$PWD/.venv/bin/python copy=build/sanitised cxx=${CXX:-g++}
flags="-std=c++17 -O1 -g1 -fPIC -pthread -Icvsap_ryu/solver -D_GLIBCXX_ASSERTIONS"
flags="$flags -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"

rm -rf $copy
mkdir -p $copy
cp -R cvsap_ryu tests benchmarks topologies pyproject.toml $copy
cd $copy
find cvsap_ryu -name '*.cpp' -print0 | xargs -0 -P "$(nproc)" -I{} $cxx $flags -c {} -o {}.o
# Each library is made of the sources of the package above its folder.
find cvsap_ryu -name '*.so' | while read -r library; do
    $cxx $flags -shared $(find "$(dirname "$library")/.." -name '*.cpp.o') -o "$library"
done

# The runtime must be loaded first, and see libstdc++ to follow exceptions. Python itself leaks.
# A report goes to the real stderr, which pytest must not capture.
LD_PRELOAD="$($cxx -print-file-name=libasan.so) $($cxx -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH=$PWD \
    "$python" -m pytest --capture=sys --numprocesses=auto -m native "$@"
