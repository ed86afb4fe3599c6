// Searches and sorts the list of items, shows the chosen one, and draws the lines.
const data = JSON.parse(document.getElementById("data").textContent);
const comingLabels = data.labels.slice(data.today);
const indexOfItem = new Map(data.items.map((item, index) => [item.name, index]));
const itemRows = [...document.querySelectorAll("#items tbody tr")];
const MAX_NEIGHBOURS = 12;
const byId = (id) => document.getElementById(id);
const inUnit = (owner) => (owner.unit ? `, in ${owner.unit}` : "");
const added = (first, second) => first.map((value, i) => value + second[i]);

function addTable(parent, header, rows) {
  const frame = element("div", parent);
  frame.className = "scroll short";
  const table = element("table", frame);
  [header, ...rows].forEach((cells, number) => {
    const row = element("tr", table);
    cells.forEach((cell) => element(number ? "td" : "th", row, cell));
    row.lastChild.className = "number";
  });
}

function drawDemand(item) {
  const past = item.history.length ? item.history.length + item.gap : 0;
  const labels = data.labels.slice(data.today - past);
  const values = [...item.history, ...added(item.demand, item.used)];
  const chart = new Chart(byId("item-demand"), `Demand and use${inUnit(item)}`, labels, values);
  if (past) chart.line("history", item.history, GREY);
  chart.bars("forecast", item.demand, BLUE, [], past);
  chart.bars("used here", item.used, ORANGE, item.demand, past);
}

function drawStock(item) {
  const caption = `Stock at the end of each ${data.period}${inUnit(item)}`;
  const values = [...item.stock, ...item.low, ...item.high];
  const chart = new Chart(byId("item-stock"), caption, comingLabels, values);
  chart.band("5% to 95%", item.low, item.high, "#1f6fb233");
  chart.line("if demand is as expected", item.stock, BLUE);
}

function listOrders(item) {
  const panel = byId("item-orders");
  panel.replaceChildren();
  element("h3", panel, `Planned orders${inUnit(item)}`);
  if (item.orders.length) addTable(panel, ["Start", "Due", "By", "Quantity"], item.orders);
  else element("p", panel, "None are planned.");
}

function addNames(parent, names) {
  for (const name of names.slice(0, MAX_NEIGHBOURS)) {
    const isItem = indexOfItem.has(name);
    const chip = element(isItem ? "button" : "span", parent, name);
    if (isItem) chip.addEventListener("click", () => choose(indexOfItem.get(name)));
  }
  const more = names.length - MAX_NEIGHBOURS;
  if (more > 0) element("small", parent, `and ${more} more`);
}

// Shows the flowsheet around an item: its sources with their inputs, and what it goes into.
function drawNeighbourhood(item) {
  const flow = byId("item-flow");
  const beyond = (links) => [...new Set(links.flatMap(([unit, names]) => names))];
  const units = (links) => links.map(([unit]) => unit);
  const users = beyond(item.uses).length ? beyond(item.uses) : units(item.uses);
  flow.replaceChildren();
  for (const names of [beyond(item.sources), units(item.sources), null, users]) {
    if (names && !names.length) continue;
    const stage = element("div", flow);
    if (names) addNames(stage, names);
    else element("strong", stage, item.name);
  }
}

function choose(index) {
  const item = data.items[index];
  itemRows.forEach((row, i) => row.classList.toggle("chosen", i === index));
  byId("item-name").textContent = item.name;
  byId("item-rule").textContent = item.rule;
  drawNeighbourhood(item);
  drawDemand(item);
  drawStock(item);
  listOrders(item);
}

function search(text) {
  const wanted = text.trim().toLowerCase();
  itemRows.forEach((row, i) => (row.hidden = !data.items[i].name.toLowerCase().includes(wanted)));
  const count = itemRows.filter((row) => !row.hidden).length;
  byId("matches").textContent = wanted ? `${count} of ${itemRows.length}` : "";
}

// Sorts by a column: numbers from the largest and names from the first, and then the other way.
function sortBy(header) {
  const isNumeric = header.classList.contains("number");
  const before = header.getAttribute("aria-sort");
  const isAscending = before ? before === "descending" : !isNumeric;
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", isAscending ? "ascending" : "descending");
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent; // blanks last
    const order = isNumeric
      ? a.dataset.value - b.dataset.value
      : a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
    return isAscending ? order : -order;
  };
  itemRows[0].parentNode.append(...[...itemRows].sort(compare));
}

function drawResource(resource) {
  const panel = element("div", byId("resources"));
  if (resource.used) {
    const caption = `${resource.name}${inUnit(resource)}: ${Math.round(100 * resource.share)}% used`;
    const values = [...resource.available, ...added(resource.used, resource.setups)];
    const chart = new Chart(element("figure", panel), caption, comingLabels, values);
    chart.bars("used", resource.used, BLUE);
    chart.bars("set-ups", resource.setups, ORANGE, resource.used);
    chart.steps("available", resource.available, "#1f2933");
  } else {
    element("h3", panel, resource.name);
  }
  if (resource.campaigns) addTable(panel, ["From", "Campaign", "Quantity"], resource.campaigns);
}

if (itemRows.length) {
  itemRows.forEach((row, index) =>
    row.addEventListener("click", () => {
      choose(index);
      byId("chosen").scrollIntoView({ block: "nearest" });
    }),
  );
  for (const header of document.querySelectorAll("#items th")) {
    header.addEventListener("click", () => sortBy(header));
  }
  byId("search").addEventListener("input", (event) => search(event.target.value));
  choose(data.first);
}
data.resources.forEach(drawResource);
