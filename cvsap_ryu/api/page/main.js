// Wires the parts together. The address's fragment is the id of the chosen request.

import { Activity } from "./activity.js";
import { api } from "./api.js";
import { Connection } from "./connection.js";
import { byId, element, fill, say } from "./dom.js";
import { Editor } from "./editor.js";
import { NetworkMap } from "./map.js";
import { Network } from "./network.js";
import { RequestList } from "./request-list.js";
import { RequestPanel } from "./request-panel.js";
import { TreePanel } from "./tree-panel.js";
import { treeOf } from "./tree.js";

let request = null;
let tree = null;
let absence = null;

const network = new Network();
const activity = new Activity();
const connection = new Connection(read, show);
const list = new RequestList(() => connection.poll());
const editor = new Editor(network, render, ({ id }) => choose(id));
const requestPanel = new RequestPanel(() => connection.poll(), () => choose(""));
const treePanel = new TreePanel(render);
const map = new NetworkMap((ip) => {
  if (editor.isOpen) editor.pick(ip);
  else if (requestPanel.isPicking) requestPanel.toggle(ip);
  else treePanel.pinPathOf(ip);
});

const chosenId = () => location.hash.slice(1);

function choose(id) {
  editor.close();
  location.hash = id;
  byId("new").focus(); // the control that had the focus is gone
  render();
}

async function readChosen() {
  try {
    return chosenId() ? await api.request(chosenId()) : null;
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

async function read() {
  const calls = [api.health(), api.topology(), api.requests(list.query), readChosen()];
  const [health, topology, page, chosen] = await Promise.all(calls);
  return { health, topology, page, chosen };
}

function show({ topology, page, chosen }) {
  request = chosen;
  const named = request ? [request.root, ...request.terminals] : [];
  activity.noteNetwork(network.update(topology, named), network);
  activity.noteRequest(request);
  absence =
    (chosenId() && !request && "That request does not exist, or was deleted") ||
    (!network.switches.size && "No switch has connected yet");
  list.show(page, chosenId());
  const option = (ip) => element("option", { value: ip }, network.whereabouts(ip));
  fill(byId("known-hosts"), [...network.hosts.keys()].map(option));
  render();
}

function render() {
  const shown = !editor.isOpen && request?.id === chosenId() ? request : null;
  tree = treeOf(editor.isOpen ? editor.subject : (shown ?? {}), network, tree);
  byId("welcome").hidden = editor.isOpen || Boolean(shown);
  requestPanel.show(shown, network);
  treePanel.show(tree, network);
  const picking = requestPanel.isPicking && "Click a host to add or remove it";
  say(byId("map-note"), editor.isOpen ? editor.instruction : picking || absence);
  const former = shown ? activity.former : [];
  const isPicking = editor.isOpen || requestPanel.isPicking;
  map.show({ network, tree, former, highlighted: treePanel.highlighted, isPicking });
}

addEventListener("hashchange", () => {
  if (chosenId()) editor.close();
  connection.poll();
});
byId("new").addEventListener("click", () => {
  choose("");
  editor.open();
});
byId("cancel").addEventListener("click", () => choose(""));
connection.poll();
