"""The controller with the programs around it. Switches 1 to 3 form a line."""

import json
import os

import pytest

from cvsap_ryu.lab import Layout, wait_until
from tests.e2e.support import CVSAP, hosts, multicast, require_lab, run, stream_of
from tests.test_deployment import DEPLOY, program

TOKEN, READ_TOKEN = "may-write", "may-read"
PROMETHEUS = "127.0.0.1:9090"


@pytest.fixture(scope="module")
def lab_options():
    settings = {"token": TOKEN, "read_token": READ_TOKEN}
    return {"layout": Layout.of([(1, 2), (2, 3)]), "settings": settings}


def test_ffmpeg_is_heard_whole_through_the_tree_that_its_description_asks_for(lab, tmp_path):
    require_lab("ffmpeg")
    sender, listener = hosts(1, 3)
    description, target = str(tmp_path / "tone.sdp"), "rtp://239.8.0.1:5004"
    ffmpeg = ["ffmpeg", "-nostdin", "-loglevel", "error"]
    tone = ["-f", "lavfi", "-i", "sine=sample_rate=48000", "-ac", "2", "-c:a", "pcm_s16be"]
    lab.run(sender, *ffmpeg, *tone, "-t", "0.01", "-f", "rtp", "-sdp_file", description, target)
    create = [*CVSAP, "request", "create", "--sdp", description, "--meter", "--json"]
    environment = {**os.environ, "CVSAP_URL": lab.client.url, "CVSAP_TOKEN": TOKEN}
    made = run(*create, "--root", sender, env=environment)
    assert made.returncode == 0, made.stderr
    request = json.loads(made.stdout)
    assert 1.536 < request["rate_mbps"] < 1.7
    digest = ["-t", "1.5", "-f", "md5", "-"]
    source = ["-protocol_whitelist", "file,udp,rtp", "-i", description]
    player = lab.start(listener, *ffmpeg, *source, *digest)
    lab.client.wait(request["id"], lambda now: now["members"] and now["state"] == "active")
    lab.run(sender, *ffmpeg, "-re", *tone, "-t", "2", "-f", "rtp", target)
    wait_until(lambda: not player.running, "the player to end")
    assert player.output() == run(*ffmpeg, *tone[:-2], *digest).stdout != ""


def test_only_the_lossy_stream_fires_its_alert_in_prometheus(lab, tmp_path):
    job = {"job_name": "cvsap", "static_configs": [{"targets": ["127.0.0.1:8080"]}]}
    settings = {
        "global": {"scrape_interval": "1s"},
        "rule_files": [str(DEPLOY / "alerts.yml")],
        "scrape_configs": [job | {"authorization": {"credentials": READ_TOKEN}}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    server = lab.sandbox.start(
        program("prometheus"),
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={PROMETHEUS}",
        log="prometheus.log",
    )

    def firing():
        answer = lab.sandbox.run("curl", "-sf", f"{PROMETHEUS}/api/v1/alerts", check=False)
        alerts = json.loads(answer)["data"]["alerts"] if answer else []
        labels = [each["labels"] for each in alerts if each["state"] == "firing"]
        return [each for each in labels if each["alertname"] == "CvsapStreamLosesPackets"]

    lossy, healthy = multicast(lab, 1, [2, 3]), multicast(lab, 2, [1])
    lab.fabric.drop_frames(2, 3, 0.2)
    with stream_of(lab, lossy, rate=200), stream_of(lab, healthy, rate=200):
        alerts = wait_until(firing, "the alert", 90)
    server.kill()
    assert [(each["request"], each["terminal"]) for each in alerts] == [(lossy["id"], *hosts(3))]
