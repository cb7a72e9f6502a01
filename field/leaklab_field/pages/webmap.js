// Draws the map whose data webpage.py writes. Users' text reaches the page only as text nodes.
(() => {
  "use strict";
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const { nodes, links, places } = data;
  const [stage, base, marks, tip, search, matches, chooser] = [
    ".stage", ".base", ".marks", ".tip", ".map input", ".matches", ".map select",
  ].map((selector) => document.querySelector(selector));

  const GREY = "#9fa9b3", INK = "#1c2630";
  // Viridis from light to dark, which survives colour blindness.
  const RAMP = ["#dde318", "#aadc32", "#75d054", "#4ac16d", "#28ae80", "#1f9a8a", "#25858e",
    "#2d718e", "#365c8d", "#404588", "#472d7b", "#440154"];
  const MOST_DRAWN_LIVE = 2500; // links in view; with more, a gesture moves the last picture
  const MOST_NAMED = 70, MOST_LABELLED = 60, MOST_AVOIDED = 400, MOST_LISTED = 200, MOST_MATCHES = 8;
  const REACH = 9; // px within which the pointer finds something
  const CLOSEST = 0.2; // px for each step of the data's grid
  const CLEARANCE = 4; // px by which a label is nearer to its own symbol than to another
  const PAPER = [680, 520], PAPER_RATIO = 3; // the printed map in px, as in web.css, and its dots per px

  // --- The network ---

  const range = (count) => Array.from({ length: count }, (_, index) => index);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const nodeAt = (index) => nodes.xy.slice(2 * index, 2 * index + 2);
  let used = 0;
  links.paths = links.bends.map((count, link) => [
    ...nodeAt(links.ends[2 * link]),
    ...links.xy.slice(used, (used += 2 * count)),
    ...nodeAt(links.ends[2 * link + 1]),
  ]);
  nodes.paths = range(nodes.ids.length).map(nodeAt);
  for (const group of [nodes, links]) {
    group.all = range(group.ids.length);
    group.boxes = group.paths.map((path) => boxOf([path]));
  }
  const whole = boxOf(links.paths);
  const spans = links.boxes.map((box) => Math.hypot(box.right - box.left, box.bottom - box.top));
  const usualSpan = spans.sort((a, b) => a - b)[spans.length >> 1] || 1;
  const kindOf = (of, index) => data[of].kindNames[data[of].kinds[index]];
  const sources = nodes.all
    .filter((index) => kindOf("nodes", index) !== "junction")
    .map((index) => {
      const symbol = kindOf("nodes", index);
      return { kind: inWords(symbol), symbol, name: nodes.ids[index], of: "nodes", index, xy: nodeAt(index), detail: "" };
    });

  function boxOf(paths) {
    const box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
    for (const path of paths) {
      for (let at = 0; at < path.length; at += 2) {
        box.left = Math.min(box.left, path[at]);
        box.right = Math.max(box.right, path[at]);
        box.top = Math.min(box.top, path[at + 1]);
        box.bottom = Math.max(box.bottom, path[at + 1]);
      }
    }
    return box;
  }

  function middleOf({ of, index, xy }) {
    const path = xy ?? data[of].paths[index], last = path.length / 2 - 1;
    const [before, after] = [2 * Math.floor(last / 2), 2 * Math.ceil(last / 2)];
    return [(path[before] + path[after]) / 2, (path[before + 1] + path[after + 1]) / 2];
  }

  function inWords(kind) {
    return kind.length === 3 ? kind.toUpperCase() : kind[0].toUpperCase() + kind.slice(1).replace("_", " ");
  }

  function written(value) {
    if (typeof value === "boolean") return value ? "yes" : "no";
    if (typeof value !== "number" || Number.isInteger(value)) return String(value);
    if (Math.abs(value) < 1e-4) return value.toExponential(1);
    return String(Number(Math.abs(value) < 1 ? value.toPrecision(3) : value.toFixed(2)));
  }

  // --- The view: a point of the data is drawn at scale * point + (x, y) ---

  let width = 0, height = 0, view, drawnView, isFitted = true, inView = { nodes: [], links: [] };
  let layer, shades, captions = [], pointed = null, chosen = null, frame = 0, rest = 0, isPrinting = false;
  const onScreen = ([x, y]) => [view.scale * x + view.x, view.scale * y + view.y];
  const inData = ([x, y]) => [(x - view.x) / view.scale, (y - view.y) / view.scale];
  const isOnStage = ([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height;

  function viewOf(box, closest = CLOSEST) {
    const room = (pixels, extent) => Math.max(pixels - 100, pixels / 2, 1) / extent;
    const scale = Math.min(room(width, box.right - box.left), room(height, box.bottom - box.top), closest);
    const [x, y] = [(box.left + box.right) / 2, (box.top + box.bottom) / 2];
    return { scale, x: width / 2 - scale * x, y: height / 2 - scale * y };
  }

  function show(box) {
    isFitted = box === whole;
    view = viewOf(box, Math.max(viewOf(whole).scale, Math.min(110 / usualSpan, CLOSEST)));
    drawBase();
    drawMarks();
  }

  function pan(x, y) {
    view = { scale: view.scale, x: view.x + x, y: view.y + y };
    isFitted = false;
    pointed = null;
    frame ||= requestAnimationFrame(follow);
  }

  function zoom(factor, [x, y] = [width / 2, height / 2]) {
    const scale = Math.min(view.scale * factor, CLOSEST), by = scale / view.scale;
    if (scale <= viewOf(whole).scale) return show(whole);
    view = { ...view, scale };
    pan((x - view.x) * (1 - by), (y - view.y) * (1 - by));
  }

  function follow() {
    frame = 0;
    clearTimeout(rest);
    if (visible(links).length <= MOST_DRAWN_LIVE) drawBase();
    else {
      const by = view.scale / drawnView.scale;
      base.style.transform = `matrix(${[by, 0, 0, by, view.x - by * drawnView.x, view.y - by * drawnView.y]})`;
      rest = setTimeout(() => (drawBase(), drawMarks()), 150);
    }
    drawMarks();
  }

  function visible(group, box = [0, 0, width, height], among = group.all) {
    const [left, top] = inData(box), [right, bottom] = inData(box.slice(2));
    return among.filter((index) => {
      const own = group.boxes[index];
      return own.right >= left && own.left <= right && own.bottom >= top && own.top <= bottom;
    });
  }

  // --- Drawing ---

  function cleared(canvas, across = width, down = height) {
    const ratio = isPrinting ? PAPER_RATIO : window.devicePixelRatio;
    const size = [across, down].map((side) => Math.round(side * ratio));
    // Setting the size clears it too. On paper, clearRect would also erase the canvas beneath.
    if (isPrinting || canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = canvas.getContext("2d");
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    if (!isPrinting) pen.clearRect(0, 0, across, down);
    pen.lineJoin = pen.lineCap = "round";
    return pen;
  }

  function trace(pen, path) {
    const { scale, x, y } = view;
    pen.beginPath();
    for (let at = 0; at < path.length; at += 2) pen.lineTo(scale * path[at] + x, scale * path[at + 1] + y);
  }

  function drawBase() {
    const pen = cleared(base);
    const span = usualSpan * view.scale, line = clamp(span / 18, 1, 1.8), dot = clamp(span / 9, 1.2, 6);
    inView = { nodes: visible(nodes), links: visible(links) };
    drawnView = view;
    base.style.transform = "";
    stage.classList.toggle("fitted", isFitted);
    for (const of of ["links", "nodes"]) {
      // Grey first and the darkest last, so that what matters is on top.
      const batches = range(shades.colors.length + 1).map(() => []);
      for (const index of inView[of]) batches[shades[of][index]].push(index);
      const isRare = inView[of].length - batches[0].length < 300;
      batches.forEach((batch, shade) => {
        pen.strokeStyle = pen.fillStyle = shades.colors[shade - 1] ?? GREY;
        pen.lineWidth = shade ? Math.max(2.2 * line, 3 * isRare) : line;
        const radius = shade ? Math.max(dot, isRare ? 3.5 : 75 / Math.sqrt(inView[of].length)) : dot / 2;
        if (of === "nodes" && radius < 1) return;
        for (const index of batch) {
          if (of === "links") {
            trace(pen, links.paths[index]);
            pen.stroke();
          } else {
            pen.beginPath();
            pen.arc(...onScreen(nodes.paths[index]), radius, 0, 2 * Math.PI);
            pen.fill();
          }
        }
      });
    }
  }

  const cross = [-6, -4, -4, -6, 0, -2, 4, -6, 6, -4, 2, 0, 6, 4, 4, 6, 0, 2, -4, 6, -6, 4, -2, 0];
  const SYMBOLS = {
    reservoir: { corners: [-6, -6, 6, -6, 6, 6, -6, 6], fill: "#0072b2" },
    tank: { corners: [0, -8, 8, 0, 0, 8, -8, 0], fill: "#56b4e9", edge: INK },
    sensor: { corners: [0, -9, 8, 6, -8, 6], fill: "#fff", edge: INK, thickness: 3.5 },
    valve: { corners: cross, fill: INK },
    meter: { radius: 5, fill: "#fff", edge: INK },
    hydrant: { corners: [-9, -9, 9, -9, 9, 9, -9, 9], edge: INK },
    fault: { radius: 9, edge: "#c4122f", thickness: 3 },
    suspect: { radius: 8, edge: "#c4122f", dashes: [2, 4] },
  };

  // A filled symbol covers its node or link, and so takes that one's colour as its `tint`.
  function drawSymbol(pen, name, [x, y], size = 1, tint) {
    const { corners = [], radius, fill, edge = "#fff", thickness = 1.5, dashes = [] } = SYMBOLS[name];
    pen.beginPath();
    if (radius) pen.arc(x, y, size * radius, 0, 2 * Math.PI);
    for (let at = 0; at < corners.length; at += 2) pen.lineTo(x + size * corners[at], y + size * corners[at + 1]);
    pen.closePath();
    Object.assign(pen, { fillStyle: tint ?? fill, strokeStyle: edge, lineWidth: thickness });
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
    if (fill) pen.fill();
  }

  function drawMarks() {
    const pen = cleared(marks);
    for (const { of, index, xy } of [chosen, pointed].filter(Boolean)) {
      const path = xy ?? data[of].paths[index], isPoint = path.length === 2;
      trace(pen, isPoint ? [...path, path[0] + 0.1, path[1]] : path);
      Object.assign(pen, { strokeStyle: "#e69f0066", lineWidth: isPoint ? 26 : 11 });
      pen.stroke();
    }
    const [shownSources, shownPlaces] = [sources, places].map((all) => all.filter(({ xy }) => isOnStage(onScreen(xy))));
    const shown = [...shownPlaces, ...shownSources], size = shown.length > MOST_LABELLED ? 0.7 : 1;
    for (const { symbol, of, index, xy } of [...shown].reverse()) {
      drawSymbol(pen, symbol, onScreen(xy), size, symbol === "valve" ? INK : shades.colors[shades[of][index] - 1]);
    }

    const symbols = shown.map(({ xy }) => onScreen(xy)), taken = symbols.map(([x, y]) => [x - 8, y - 8, x + 8, y + 8]);
    const named = new Set();
    const name = ({ of, index, xy, name: text = data[of].ids[index] }, font, gap, color) => {
      const key = xy ? `${text} ${xy}` : of + index;
      if (named.has(key)) return;
      named.add(key).add(of + index);
      drawLabel(pen, { taken, symbols }, text, middleOf({ of, index, xy }), font, gap, color, xy ? [1, 2.5, 4] : [1]);
    };
    for (const caption of captions) drawCaption(pen, taken, caption);
    // Where there are too many to name, those of the first kind still are.
    const labelled = size === 1 ? shown : shownPlaces.filter(({ kind }) => kind === places[0].kind);
    if (labelled.length <= MOST_LABELLED) for (const mark of labelled) name(mark, "600 12px", 12, INK);
    if (view === drawnView && inView.nodes.length <= MOST_NAMED) {
      for (const index of inView.nodes) name({ of: "nodes", index }, "11px", 8, "#44505c");
      if (inView.links.length <= MOST_NAMED / 2) {
        for (const index of inView.links) name({ of: "links", index }, "italic 11px", 7, "#66727e");
      }
    }
    drawScale(pen);
    placeTip();
  }

  function isFree([left, top, right, bottom], taken) {
    const isCovering = taken.some(([l, t, r, b]) => left < r && right > l && top < b && bottom > t);
    return !isCovering && isOnStage([left, top]) && isOnStage([right, bottom]);
  }

  // A class's name, on the most central of its nodes that is free.
  function drawCaption(pen, taken, { text, spots, color }) {
    pen.font = "700 13px system-ui, sans-serif";
    const half = pen.measureText(text).width / 2 + 6;
    const box = spots.map(onScreen).map(([x, y]) => [x - half, y - 10, x + half, y + 10]).find((each) => isFree(each, taken));
    if (!box) return;
    taken.push(box);
    const [left, top] = box;
    Object.assign(pen, { textBaseline: "middle", lineWidth: 2, strokeStyle: color, fillStyle: "#fff" });
    pen.fillRect(left, top, 2 * half, 20);
    pen.strokeRect(left, top, 2 * half, 20);
    pen.fillStyle = INK;
    pen.fillText(text, left + 6, top + 11);
  }

  // On a side that is away from other symbols and labels, and if possible from links; or not at all.
  // `reaches` are the multiples of `gap` to try. Beyond the first, a leader line joins label and symbol.
  function drawLabel(pen, { taken, symbols }, text, xy, font, gap, color, reaches) {
    pen.font = `${font} system-ui, sans-serif`;
    const own = onScreen(xy), [x, y] = own, across = pen.measureText(text).width, down = 13;
    const nearestIn = ([left, top, right, bottom], point) => [clamp(point[0], left, right), clamp(point[1], top, bottom)];
    const gapTo = (box, point) => distanceTo(point, ...nearestIn(box, point));
    const others = symbols.filter((point) => distanceTo(point, x, y) > 1);
    const freeAt = (reach) => [[1, -1], [1, 0], [-1, -1], [-1, 0], [1, 1], [-1, 1], [0, -1], [0, 1]]
      .map(([east, south]) => {
        const away = (reach * gap) / Math.hypot(east, south);
        const left = x + east * away + ((east - 1) * across) / 2, top = y + south * away + ((south - 1) * down) / 2;
        return [left, top, left + across, top + down];
      })
      .filter((box) => isFree(box, taken) && others.every((point) => gapTo(box, point) > gap + CLEARANCE));
    const reach = reaches.find((each) => freeAt(each).length);
    if (!reach) return;
    const free = freeAt(reach), box = (inView.links.length <= MOST_AVOIDED && free.find(isClearOfLinks)) || free[0];
    const [left, top] = box;
    taken.push(box);
    if (reach > 1) {
      const [endX, endY] = nearestIn(box, own), start = 0.7 / reach;
      pen.beginPath();
      pen.moveTo(x + start * (endX - x), y + start * (endY - y));
      pen.lineTo(endX, endY);
      Object.assign(pen, { lineWidth: 1, strokeStyle: color });
      pen.stroke();
    }
    Object.assign(pen, { textBaseline: "middle", lineWidth: 3.5, strokeStyle: "#fff", fillStyle: color });
    pen.strokeText(text, left, top + down / 2);
    pen.fillText(text, left, top + down / 2);
  }

  function isClearOfLinks(box) {
    const [left, top, right, bottom] = box, radius = (bottom - top) / 2;
    const probes = [left + radius, (left + right) / 2, right - radius].map((x) => inData([x, top + radius]));
    return visible(links, box, inView.links).every((link) =>
      probes.every((probe) => view.scale * distanceTo(links.paths[link], ...probe) > radius));
  }

  function drawScale(pen) {
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", fillStyle: "#586572" });
    if (data.schematic) pen.fillText("A sketch: the network's file has no coordinates", 12, height - 14);
    if (!data.metresPerStep) return;
    const perPixel = data.metresPerStep / view.scale, power = 10 ** Math.floor(Math.log10(130 * perPixel));
    const metres = power * [5, 2, 1].find((factor) => factor * power <= 130 * perPixel);
    pen.fillRect(12, height - 15, metres / perPixel, 3);
    pen.fillText(metres < 1000 ? `${written(metres)} m` : `${metres / 1000} km`, 18 + metres / perPixel, height - 13);
  }

  // --- Pointing ---

  function distanceTo(path, x, y) {
    let least = Math.hypot(x - path[0], y - path[1]);
    for (let at = 2; at < path.length; at += 2) {
      const [alongX, alongY] = [path[at] - path[at - 2], path[at + 1] - path[at - 1]];
      const [awayX, awayY] = [x - path[at - 2], y - path[at - 1]];
      const share = Math.min(Math.max((awayX * alongX + awayY * alongY) / (alongX ** 2 + alongY ** 2 || 1), 0), 1);
      least = Math.min(least, Math.hypot(awayX - share * alongX, awayY - share * alongY));
    }
    return least;
  }

  // A mark wins over a node, and a node over a link, unless the other is clearly nearer.
  function findAt([x, y]) {
    const near = [x - REACH, y - REACH, x + REACH, y + REACH];
    const point = inData([x, y]);
    let found = null, best = Infinity;
    const consider = (item, path, handicap) => {
      const pixels = view.scale * distanceTo(path, ...point);
      if (pixels <= REACH && pixels + handicap < best) [found, best] = [item, pixels + handicap];
    };
    for (const mark of [...places, ...sources]) consider(mark, mark.xy, 0);
    for (const index of visible(nodes, near)) consider({ of: "nodes", index }, nodes.paths[index], 3);
    for (const index of visible(links, near)) consider({ of: "links", index, at: point }, links.paths[index], 8);
    return found;
  }

  function element(tag, className, ...children) {
    const made = Object.assign(document.createElement(tag), className && { className });
    made.append(...children);
    return made;
  }

  function fillTip({ of, index, degrees }) {
    const row = (label, value) => element("div", "", element("span", "", label), element("span", "", value));
    const ends = of === "links" ? `, ${[0, 1].map((end) => nodes.ids[links.ends[2 * index + end]]).join(" to ")}` : "";
    degrees ||= data[of].degrees?.[index];
    tip.replaceChildren(
      element("b", "", data[of].ids[index]),
      element("small", "", inWords(kindOf(of, index)) + ends),
      ...places
        .filter((place) => place.of === of && place.index === index)
        .map(({ kind, name, detail }) => [name === data[of].ids[index] ? kind : `${kind} ${name}`, detail])
        .map((words) => element("p", "", words.filter(Boolean).join(": "))),
      ...data.layers
        .filter((each) => each[of] && each[of][index] !== null)
        .map((each) => row(each.label, written(each[of][index]))),
      ...(degrees ? [row("Latitude, longitude", degrees)] : []),
    );
  }

  function placeTip() {
    const item = pointed ?? chosen, [x, y] = item ? onScreen(item.at ?? middleOf(item)) : [-1, -1];
    tip.hidden = !isOnStage([x, y]);
    if (tip.hidden) return;
    fillTip(item);
    const beside = (at, size, room) => (at + 18 + size < room ? at + 18 : Math.max(at - 18 - size, 0));
    tip.style.left = `${beside(x, tip.offsetWidth, width)}px`;
    tip.style.top = `${beside(y, tip.offsetHeight, height)}px`;
  }

  function goTo(item) {
    [chosen, pointed] = [item, null];
    show(boxOf([item.xy ?? data[item.of].paths[item.index]]));
  }

  // --- The panel ---

  function button(action, ...children) {
    return Object.assign(element("button", "row", ...children), { onclick: action });
  }

  function swatch(color) {
    const made = element("span", "swatch");
    made.style.background = color;
    return made;
  }

  function colourBy(choice) {
    layer = data.layers[choice] ?? { classes: [] };
    const [low, high] = layer.limits ?? [], steps = RAMP.length;
    const numbers = new Map(layer.classes?.map(([value], number) => [value, number + 1]));
    const shadeOf = (value) => {
      if (layer.classes) return numbers.get(value) ?? 0;
      if (value === null || value < low) return 0;
      const step = high > low ? Math.min(Math.floor((steps * (value - low)) / (high - low)), steps - 1) : steps - 1;
      return layer.reverse ? steps - step : step + 1;
    };
    shades = { colors: layer.classes?.map(([, color]) => color) ?? RAMP };
    for (const of of ["nodes", "links"]) shades[of] = data[of].ids.map((_, index) => shadeOf(layer[of]?.[index] ?? null));
    captions = [];
    document.querySelector(".legend").replaceChildren(...(layer.classes ? classLegend() : rampLegend()));
  }

  function rampLegend() {
    const ramp = element("div", "ramp"), [low, high] = layer.limits;
    ramp.style.background = `linear-gradient(to ${layer.reverse ? "left" : "right"}, ${RAMP})`;
    const ends = element("div", "ends", ...[low, high].map((end) => element("span", "", written(end))));
    const hasLess = [layer.nodes, layer.links].some((values) => values?.some((value) => value !== null && value < low));
    return [ramp, ends, ...(hasLess ? [swatch(GREY), `less than ${written(low)}`] : [])];
  }

  function classLegend() {
    const chips = layer.classes.slice(0, MOST_LISTED).flatMap(([value, color], number) => {
      const members = (of) => data[of].paths.filter((_, index) => shades[of][index] === number + 1);
      const points = members("nodes"), paths = [...points, ...members("links")];
      if (!paths.length) return [];
      if (points.length && value !== true && layer.classes.length <= MOST_LABELLED) {
        const mean = [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
        const spots = [...points].sort((a, b) => distanceTo(a, ...mean) - distanceTo(b, ...mean)).slice(0, 20);
        captions.push({ text: written(value), spots, color });
      }
      return button(() => show(boxOf(paths)), swatch(color), written(value));
    });
    return [element("div", "chips", ...chips)];
  }

  function listPlaces() {
    const all = [...places, ...sources], list = document.querySelector(".places");
    for (const kind of new Set(all.map((place) => place.kind))) {
      const members = all.filter((place) => place.kind === kind), icon = element("canvas");
      drawSymbol(cleared(icon, 20, 20), members[0].symbol, [10, 10], 0.85);
      const rows = members.slice(0, MOST_LISTED).map((place) => {
        const row = button(() => goTo(place), place.name);
        if (place.detail) row.append(element("small", "", place.detail));
        if (place.degrees) row.append(element("small", "degrees", place.degrees));
        return row;
      });
      if (members.length > MOST_LISTED) rows.push(element("small", "", `and ${members.length - MOST_LISTED} more`));
      const isBare = members.every((place) => !place.detail && !place.degrees);
      list.append(element("h3", "", icon, members.length > 1 ? `${kind} (${members.length})` : kind));
      list.append(element("div", isBare ? "chips" : "", ...rows));
    }
  }

  // The very id first, then in any case, then those that start with it, then those that hold it.
  function lookUp(text) {
    const folded = text.toLowerCase(), ranks = [[], [], [], []];
    for (const of of ["nodes", "links"]) {
      data[of].ids.forEach((id, index) => {
        const at = id.toLowerCase().indexOf(folded);
        if (at >= 0) ranks[id === text ? 0 : at ? 3 : id.length === text.length ? 1 : 2].push({ of, index });
      });
    }
    return ranks.flat();
  }

  search.oninput = () => {
    const text = search.value.trim(), found = text ? lookUp(text) : [];
    const rows = found.slice(0, MOST_MATCHES).map(({ of, index }) =>
      button(() => goTo({ of, index }), data[of].ids[index], element("small", "", inWords(kindOf(of, index)))));
    if (found.length > MOST_MATCHES) rows.push(element("small", "", `and ${found.length - MOST_MATCHES} more`));
    if (text && !found.length) rows.push(element("small", "", "No node or link has such an id."));
    matches.replaceChildren(...rows);
  };
  search.onkeydown = ({ key }) => {
    if (key === "Enter") matches.querySelector("button")?.click();
  };
  chooser.onchange = () => (colourBy(chooser.value), drawBase(), drawMarks());

  // An id in a table of the report.
  document.addEventListener("click", ({ target }) => {
    const of = target.dataset?.of;
    if (!of) return;
    goTo({ of, index: data[of].ids.indexOf(target.textContent) });
    stage.scrollIntoView({ block: "center" });
  });

  // --- Gestures ---

  const fingers = new Map();
  let travelled = 0;

  function positionOf(event) {
    const { left, top } = stage.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  marks.onpointerdown = (event) => {
    if (event.button) return;
    marks.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, positionOf(event));
    travelled = 0;
  };
  marks.onpointermove = (event) => {
    const now = positionOf(event), before = fingers.get(event.pointerId);
    if (!before) {
      pointed = findAt(now);
      marks.style.cursor = pointed ? "pointer" : "";
      return drawMarks();
    }
    fingers.set(event.pointerId, now);
    const [x, y] = [now[0] - before[0], now[1] - before[1]];
    const other = [...fingers.values()].find((finger) => finger !== now);
    travelled += Math.hypot(x, y);
    if (other) zoom(distanceTo(other, ...now) / (distanceTo(other, ...before) || 1), other);
    else if (!isFitted || event.pointerType !== "touch") pan(x, y); // or else the page scrolls
  };
  marks.onpointerup = (event) => {
    if (fingers.delete(event.pointerId) && travelled < 5) chosen = findAt(positionOf(event));
    drawMarks();
  };
  marks.onpointercancel = (event) => fingers.delete(event.pointerId);
  marks.onpointerleave = () => ((pointed = null), drawMarks());
  marks.ondblclick = (event) => zoom(2, positionOf(event));
  marks.addEventListener("wheel", (event) => {
    if (isFitted && event.deltaY > 0 && !event.ctrlKey) return; // the page scrolls on
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 33 : event.ctrlKey ? 4 : 1);
    zoom(Math.exp(-pixels / 350), positionOf(event));
  }, { passive: false });

  const actions = {
    "+": () => zoom(1.6), "=": () => zoom(1.6), "-": () => zoom(1 / 1.6), 0: () => show(whole),
    ArrowLeft: () => pan(60, 0), ArrowRight: () => pan(-60, 0),
    ArrowUp: () => pan(0, 60), ArrowDown: () => pan(0, -60),
    Escape: () => ((chosen = null), drawMarks()),
  };
  stage.onkeydown = (event) => {
    if (!actions[event.key] || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    actions[event.key]();
  };
  stage.querySelectorAll(".zoom button").forEach((each, at) => (each.onclick = actions["+-0"[at]]));

  function resize() {
    const [across, down] = isPrinting ? PAPER : [stage.clientWidth, stage.clientHeight];
    const [wider, taller] = [across - width, down - height];
    if (view && !wider && !taller) return;
    [width, height] = [across, down];
    if (isFitted) return show(whole);
    view = { ...view, x: view.x + wider / 2, y: view.y + taller / 2 };
    drawBase();
    drawMarks();
  }

  // Paper gets the map drawn at its own size, and the report's folded tables.
  const folded = [];
  addEventListener("beforeprint", () => {
    folded.push(...document.querySelectorAll("details:not([open])"));
    for (const each of folded) each.open = true;
    isPrinting = true;
    resize();
  });
  addEventListener("afterprint", () => {
    for (const each of folded.splice(0)) each.open = false;
    isPrinting = false;
    resize();
  });

  chooser.append(...data.layers.map(({ label }, at) => new Option(label, at)), new Option("Nothing", -1));
  chooser.value = data.results ? 0 : -1;
  colourBy(chooser.value);
  listPlaces();
  resize();
  new ResizeObserver(resize).observe(stage);
})();
