// Wires the parts together. The address's fragment is the id of the chosen request.

import { Activity } from "./activity.js";
import { ChosenBatch } from "./batch.js";
import { Connection } from "./connection.js";
import { byId, element, fill, say } from "./dom.js";
import { DownPanel } from "./down-panel.js";
import { offerDraining, showDrains } from "./drain-panel.js";
import { Editor } from "./editor.js";
import { showHealth } from "./health.js";
import { addressesAt, hostsOnMap, isIpv6 } from "./hosts.js";
import { NetworkMap } from "./map.js";
import { MeasuredPanel } from "./measured.js";
import { Network } from "./network.js";
import { Overview } from "./overview.js";
import { RequestList } from "./request-list.js";
import { RequestPanel } from "./request-panel.js";
import { Search } from "./search.js";
import { showTerms } from "./terms-panel.js";
import { onThemeChange } from "./theme.js";
import { TreePanel } from "./tree-panel.js";
import { treeOf } from "./tree.js";

let request = null;
let tree = null;
let absence = null;
let located = null;
/** What had the focus when a request was chosen, until that request is shown. */
let chooser = null;

const chosenId = () => location.hash.slice(1);
const isPicking = () => editor.isOpen || requestPanel.isPicking;

const network = new Network();
const activity = new Activity(render);
const batch = new ChosenBatch(render);
const connection = new Connection(chosenId, show);
const list = new RequestList(chosenId);
const overview = new Overview((filter) => list.showOnly(filter));
const editor = new Editor(network, render, ({ id }) => choose(id));
const requestPanel = new RequestPanel(network, render, closeRequest);
const measuredPanel = new MeasuredPanel();
const treePanel = new TreePanel(render);
const downPanel = new DownPanel(locate);
const search = new Search(network, (kind, id) => {
  if (kind === "request") choose(id);
  else if (isPicking()) pick(id);
  else locate(id);
});
const map = new NetworkMap((id) => {
  located = null;
  if (id && isPicking()) pick(id);
  else if (network.hosts.has(id)) treePanel.pinPathOf(id);
  else render();
});

function choose(id) {
  editor.close();
  location.hash = id;
  byId("new").focus(); // the control that had the focus is gone
  render();
}

function closeRequest(id) {
  choose("");
  byId("requests").querySelector(`[data-key="${id}"] a`)?.focus();
}

/** The focus follows a choice into the panel, unless the user has moved it meanwhile. */
function focusTitle() {
  if ([chooser, document.body].includes(document.activeElement)) byId("title").focus();
  chooser = null;
}

/** `id` is a host, or a switch that stands for its hosts. */
function pick(id) {
  const found = addressesAt(network, id, editor.isOpen ? editor.wantsIpv6 : isIpv6(request.root));
  if (found.length !== 1) search.offer(found, `No host is known at ${network.name(id)}.`);
  else if (editor.isOpen) editor.pick(found[0]);
  else requestPanel.toggle(found[0]);
}

function locate(id) {
  const shownAs = ({ ip, aliases }) => ip === id || aliases.includes(id);
  located = hostsOnMap(network, tree).find(shownAs)?.ip ?? id;
  render();
  map.centreOn(located);
}

function show(news) {
  if (news.health) showHealth(news.health);
  if (news.changes) list.reload();
  if (news.topology) {
    activity.noteNetwork(network.update(news.topology), network);
    downPanel.show(network);
    showDrains(network);
    overview.showLinks(network);
    const option = (ip) => element("option", { value: ip }, network.whereabouts(ip));
    fill(byId("known-hosts"), [...network.hosts.keys()].map(option));
  }
  if ("request" in news) activity.noteRequest((request = news.request));
  if (news.changes) batch.reload(request);
  if (news.changes && !request) overview.reload();
  absence =
    (chosenId() && !request && "That request does not exist, or was deleted") ||
    (!network.switches.size && "No switch has connected yet");
  if (news.topology || "request" in news) render();
}

function render() {
  const shown = !editor.isOpen && request?.id === chosenId() ? request : null;
  const subject = editor.isOpen ? editor.subject : (shown ?? {});
  tree = treeOf(subject, network, tree, batch.partnerOf(shown));
  byId("welcome").hidden = editor.isOpen || Boolean(shown);
  byId("legend").classList.toggle("of-tree", tree.paths.length > 0);
  byId("drained-legend").hidden = !network.drains.length;
  byId("partner-legend").hidden = !tree.partnerPaths.length;
  requestPanel.show(shown);
  if (shown && chooser) focusTitle();
  measuredPanel.show(shown);
  showTerms(shown, batch.of(shown), network);
  treePanel.show(tree, network);
  const picking = requestPanel.isPicking && "Click a host, or its switch, to add or remove it";
  say(byId("map-note"), editor.isOpen ? editor.instruction : picking || absence);
  map.show({
    network,
    tree,
    hosts: hostsOnMap(network, tree),
    former: shown ? activity.former : [],
    highlighted: treePanel.highlighted,
    located,
    isPicking: isPicking(),
  });
}

addEventListener("hashchange", () => {
  // In the list the focus stays, so that one request after another can be looked at.
  chooser = chosenId() && !document.activeElement.closest("#requests") && document.activeElement;
  if (chosenId()) editor.close();
  connection.open();
});
byId("new").addEventListener("click", () => {
  choose("");
  editor.open();
});
byId("cancel").addEventListener("click", () => choose(""));
addEventListener("keydown", ({ key }) => {
  if (key !== "Escape" || document.querySelector("dialog[open]")) return; // that closes itself
  if (editor.isOpen) choose("");
  else if (requestPanel.isPicking) byId("pick").click();
});
offerDraining(network);
onThemeChange(render);
connection.open();
