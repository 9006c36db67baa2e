"""Real controllers on an etcd that asks for a certificate and a password, and the lab's prompt."""

import re
import signal
from pathlib import Path

import pytest

from cvsap_ryu.client import Client, UnreachableError
from cvsap_ryu.lab import wait_until
from cvsap_ryu.lab.controller import OUR_APP, Controller
from cvsap_ryu.lab.etcd import EtcdMember
from cvsap_ryu.lab.sandbox import Sandbox
from cvsap_ryu.standby.election import read_standing
from cvsap_ryu.standby.etcd import Access, Etcd, EtcdError
from tests.e2e.support import CVSAP, multicast_body, require_lab, run

URL, PASSWORD = "https://127.0.0.1:2379", "pa$$ w@rd,1"


def certificate(folder):
    """Its own authority, for both ends. etcd's gateway refuses a common name beside a password."""
    key, cert = str(folder / "key.pem"), str(folder / "cert.pem")
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /O=test -addext"
    made = run(
        "openssl", *options.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert
    )
    assert made.returncode == 0, made.stderr
    return key, cert


def attempt(call):
    try:
        return call()
    except (EtcdError, UnreachableError):
        return None


def test_controllers_use_tls_and_a_password_whose_token_runs_out(tmp_path):
    require_lab("etcd", "openssl")
    key, cert = certificate(tmp_path)
    files = {"ca_file": Path(cert), "cert_file": Path(cert), "key_file": Path(key)}
    settings = {f"etcd_{name}": path for name, path in files.items()}
    settings |= {"etcd": URL, "etcd_user": "root", "etcd_password": PASSWORD}
    flags = (
        f"--listen-client-urls={URL} --advertise-client-urls={URL} --client-cert-auth "
        f"--cert-file={cert} --key-file={key} --trusted-ca-file={cert} --bcrypt-cost=4 "
        "--auth-token-ttl=1"
    )
    with Sandbox() as sandbox, sandbox.network():
        (member := EtcdMember(sandbox, 0, 1)).start(*flags.split())
        admin = Etcd(Access([URL], **files))
        wait_until(lambda: attempt(lambda: read_standing(admin)), "etcd")
        admin.call("auth/user/add", {"name": "root", "password": PASSWORD}, 5)
        admin.call("auth/role/add", {"name": "root"}, 5)
        admin.call("auth/user/grant", {"user": "root", "role": "root"}, 5)
        read_standing(early := Etcd(Access([URL], user="root", password=PASSWORD, **files)))
        admin.call("auth/enable", {}, 5)
        read_standing(early)
        for access, complaint in [
            (
                Access([URL], user="root", password="wrong", **files),
                "refuses: authentication failed",
            ),
            (Access([URL], **files), "refuses: (permission denied|user name)"),
            (Access([URL], user="root", password=PASSWORD), "certificate verify failed"),
        ]:
            with pytest.raises(EtcdError, match=complaint):
                read_standing(Etcd(access))
        idle = Etcd(Access([URL], user="root", password=PASSWORD, **files))
        read_standing(idle)

        controllers = {}
        for number, port in enumerate((8080, 8081)):
            own = settings | {"advertise_url": f"http://127.0.0.1:{port}"}
            controller = Controller(sandbox, [OUR_APP], own, number, port)
            controller.write_network_file("")
            controller.start()
            controllers[controller.url] = controller
        with Client(list(controllers)) as client:
            for controller in controllers.values():
                controller.wait_until_listening()
                wait_until(lambda c=controller: re.search("lead|etcd [dr]", c.log()), "its role")
                assert "lead" in controller.log()
            made = client.create(multicast_body(1, [2]))
            controllers[leader := client.url].kill(signal.SIGTERM)
            assert client.request(made["id"])["group"] == made["group"]
            assert client.url != leader
        assert read_standing(idle).url == client.url
        for log in (each.log() for each in controllers.values()):
            assert "w@rd" not in log
            assert "Traceback" not in log
        member.kill()


def test_the_lab_lets_a_user_kill_the_leader():
    require_lab("etcd")
    script = """
        cvsap request create h1 h2 --group 239.1.1.1
        controller 1 kill
        cvsap request create h2 h1 --group 239.1.1.2
        probe h1 239.1.1.1 h2
    """
    result = run(*CVSAP, "lab", "line:2", "--standby", "--port", "0", input=script)
    assert (result.returncode, result.stderr) == (0, "")
    assert "1  stopped" in result.stdout
    assert "2  leader" in result.stdout
    assert result.stdout.count("active") >= 2
    assert "h2: 100 of 100 received" in result.stdout
