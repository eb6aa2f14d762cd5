"use strict";
// What the feeder looks like at one moment, as plotly's traces and as a table.

// Fixed classes, so that a colour means the same in every report: [upper limit in p.u., colour].
const voltageClasses = [
  [0.7, "#3a1204"], [0.8, "#7f2704"], [0.85, "#b23c00"], [0.9, "#e2620e"], [0.925, "#f98f2b"], [0.95, "#fdbb4e"],
  [0.975, "#ecd88a"], [1.025, "#b9dcf0"], [1.05, "#74b3dc"], [1.1, "#2b7bba"], [Infinity, "#08306b"],
];
const noVoltage = 0xffff;
const mostDots = 300; // buses; past this the coloured lines alone keep the slider quick
const phaseWidths = [[3, 4.6], [2, 2.8], [1, 1.4]]; // [phases of a line, pixels]
const ink = "#1c2733";
const zoneColours = ["#3fa66b", "#9a6fd0", "#8b949e", "#e57ab1", "#9db02c", "#2fb5b0"];
const longestLabel = 22;

// As `literal` in frame.py.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%{", "%&#123;");
const shortened = (text) => (text.length > longestLabel ? `${text.slice(0, longestLabel - 1)}…` : text);

class FeederPicture {
  // `phase` is a value of the page's choice. A point is [column, row], and [null, null] breaks a line.
  constructor(data, moment, phase, view) {
    Object.assign(this, data, { moment, phase, view });
    this.stage = data.stages[moment.stage];
    this.opened = new Set(this.stage.opened);
    this.dark = new Set(this.stage.dark);
    this.meters = new Map(data.meters);
    this.buses = [...data.names.keys()];
    this.controlsAt = this.buses.map(() => []);
    data.controls.forEach((control, number) => this.controlsAt[control.bus].push({ ...control, position: moment.positions[number] }));
  }

  // Each known voltage of a bus, as [its place among the phases, millivolts].
  known(bus) {
    const width = this.keys ? 3 : 1;
    return [...this.moment.millivolts.subarray(bus * width, (bus + 1) * width).entries()].filter(([, value]) => value !== noVoltage);
  }

  // The voltage class of the chosen phase, or -1.
  shade(bus) {
    const known = this.known(bus);
    const rank = { furthest: (value) => -Math.abs(value - 1000), lowest: (value) => value, highest: (value) => -value }[this.phase];
    const chosen = rank ? known.sort(([, one], [, other]) => rank(one) - rank(other))[0] : known.find(([place]) => place === +this.phase);
    return chosen ? voltageClasses.findIndex(([limit]) => chosen[1] < 1000 * limit) : -1;
  }

  voltageText(bus) {
    const phase = (place) => (this.keys ? ` (phase ${this.keys[bus][place]})` : "");
    const known = this.known(bus).map(([place, value]) => `${(value / 1000).toFixed(3)} p.u.${phase(place)}`);
    if (known.length) return known.join(", ");
    if (this.dark.has(bus)) return "without power";
    return this.moment.collapsed ? "collapse" : "voltage not known";
  }

  remarks(bus) {
    const remarks = this.controlsAt[bus].map(({ name, kind, position }) => {
      const state = kind === "regulator" ? `tap ${position}` : `${Math.round(100 * position)}% switched in`;
      return `${kind} ${name}: ${position === null ? "position not known" : state}`;
    });
    const zone = this.names[this.stage.zones[bus]];
    if (this.meters.has(bus)) remarks.push(this.meters.get(bus) === "full" ? "meter" : "meter of voltage only");
    else if (zone !== undefined) remarks.push(`in the zone of meter ${zone}`);
    if (this.opened.has(bus)) remarks.push(`its line from bus ${this.names[this.parent[bus]]} is open`);
    return remarks;
  }

  table() {
    const flags = Object.entries({ weakest: "weakest bus", suspect: "suspect sensor", silent: "not reporting" })
      .map(([key, text]) => [new Set(this.moment[key]), text]);
    const flagged = (bus) => flags.filter(([buses]) => buses.has(bus)).map(([, text]) => text);
    const row = (bus) => [this.names[bus], this.voltageText(bus), [...this.remarks(bus), ...flagged(bus)].join("; ")];
    return [["Bus", "Voltage", "Remarks"], ...this.buses.map(row)];
  }

  // Later ones lie on top.
  traces() {
    return [...this.zones(), ...this.ties(), ...this.network(), ...this.marks(), ...this.openings(), ...this.labels()];
  }

  place(bus) {
    return [this.column[bus], this.row[bus]];
  }

  // On a map a line is straight. In a diagram it turns a corner.
  route(bus) {
    const corner = this.isMap ? [] : [[this.column[this.parent[bus]], this.row[bus]]];
    return [this.place(this.parent[bus]), ...corner, this.place(bus), [null, null]];
  }

  trace(points, options) {
    const [along, across] = [0, 1].map((part) => points.map((point) => point[part]));
    const [x, y] = this.view.upright ? [across, along] : [along, across];
    return { x, y, mode: "lines", hoverinfo: "skip", showlegend: "name" in options, ...options };
  }

  isFed(bus) {
    return this.parent[bus] >= 0 && !this.opened.has(bus);
  }

  zones() {
    const { zones } = this.stage;
    const meters = [...this.meters.keys()];
    const colourOf = new Map(meters.map((meter, number) => [meter, number % zoneColours.length]));
    // The line into a meter is left bare, as a border.
    const shape = (bus) => (this.isFed(bus) && zones[this.parent[bus]] === zones[bus] ? this.route(bus) : []);
    return zoneColours.slice(0, meters.length).flatMap((color, number) => {
      const members = this.buses.filter((bus) => colourOf.get(zones[bus]) === number);
      const width = this.view.dot + 9;
      const name = meters.length <= zoneColours.length && { name: literal(`Zone ${shortened(this.names[meters[number]])}`) };
      const dots = this.buses.length <= mostDots && { mode: "lines+markers", marker: { color, size: width, line: { width: 0 } } };
      const points = members.flatMap((bus) => [this.place(bus), [null, null], ...shape(bus)]);
      return this.trace(points, { line: { color, width }, opacity: 0.28, ...dots, ...name });
    });
  }

  network() {
    const { phases, moment, view: { dot } } = this;
    const isSmall = this.buses.length <= mostDots;
    const thinning = isSmall ? 1 : 0.75;
    const widths = phases ? phaseWidths.map(([count, width]) => [count, width * thinning]) : [[null, Math.max(dot / 3.2, 2)]];
    const shades = this.buses.map((bus) => this.shade(bus));
    const hover = (bus) => [`Bus ${this.names[bus]}: ${this.voltageText(bus)}`, ...this.remarks(bus)].map(literal).join("<br>");
    const lines = [];
    const dots = [];
    for (let shade = voltageClasses.length - 1; shade >= -1; shade--) {
      const buses = this.buses.filter((bus) => shades[bus] === shade);
      const color = voltageClasses[shade]?.[1] ?? (moment.collapsed ? ink : "#7d8894");
      for (const [count, width] of widths) {
        const fed = buses.filter((bus) => this.isFed(bus) && (!phases || Math.max(phases[bus], 1) === count));
        const line = shade < 0 ? { color, width: 1.5, dash: "dot" } : { color, width };
        lines.push(this.trace(fed.flatMap((bus) => this.route(bus)), { line }));
      }
      const symbol = shade >= 0 ? "circle" : moment.collapsed ? "x" : "circle-open";
      const marker = { color, symbol, size: dot, line: { color: ink, width: dot > 6 ? 0.7 : 0 } };
      dots.push(this.trace(buses.map((bus) => this.place(bus)), {
        hovertext: buses.map((bus) => hover(bus).replaceAll("), ", "),<br>")), hoverinfo: "text",
        ...(isSmall ? { mode: "markers", marker } : { line: { width: 0 } }),
      }));
    }
    const key = widths.filter(([count]) => phases?.includes(count))
      .map(([count, width]) => this.trace([[null, null]], { name: `${count}-phase`, line: { color: "#55626f", width } }));
    return [...lines, ...dots, ...key];
  }

  marks() {
    const mark = (name, buses, symbol, color, size) => this.trace(buses.slice(0, mostDots).map((bus) => this.place(bus)), {
      name, mode: "markers", marker: { symbol, color, size: Math.max(this.view.dot, 8) + size, line: { width: 2 } },
    });
    const having = (kind) => this.controls.filter((each) => each.kind === kind).map((each) => each.bus);
    return [
      mark("Regulator", having("regulator"), "triangle-up-open", "#5b2d90", 12),
      mark("Capacitor", having("capacitor"), "hexagon-open", "#00795a", 8),
      mark("Substation", this.buses.filter((bus) => this.parent[bus] < 0), "square-open", ink, 7),
      mark("Meter", [...this.meters.keys()], "star-square-open", "#005a9c", 11),
      mark("Weakest bus", this.moment.weakest, "circle-open", ink, 9),
      mark("Suspect sensor", this.moment.suspect, "diamond-open", "#b04a85", 9),
      mark("Not reporting", this.moment.silent, "x-open", "#55626f", 8),
    ];
  }

  ties() {
    const points = this.stage.ties.flatMap((ends) => [...ends.map((bus) => this.place(bus)), [null, null]]);
    return [this.trace(points, { name: "Closed tie", line: { color: "#00795a", width: 3 } })];
  }

  // Halfway along the last stretch of the line into a bus.
  middle(bus) {
    return halfway(...this.route(bus).slice(-3, -1));
  }

  // A cross, since the line itself may be only a few pixels long.
  openings() {
    const { opened } = this.stage;
    const color = "#c0392b";
    const marker = { symbol: "x", color, size: 13, line: { color: "#fff", width: 1 } };
    return [
      this.trace(opened.flatMap((bus) => this.route(bus)), { line: { color, width: 1.5, dash: "dot" } }),
      this.trace(opened.map((bus) => this.middle(bus)), { name: "Opened line", mode: "markers", marker }),
    ];
  }

  // Where there is no room for every name, those that matter point towards the middle, so that none is cut.
  labels() {
    const { names, moment, stage, view: { upright, labelled, dot, rows, columns } } = this;
    const inwards = ([along, across]) => ((upright ? across / rows : along / columns) > 0.5 ? "left" : "right");
    const label = (points, texts, position, color) => this.trace(points, {
      text: texts.map(literal), mode: "markers+text", marker: { opacity: 0, size: dot + 6 },
      textposition: points.map(position), textfont: { size: 11, color },
    });
    const isWeak = (bus) => moment.weakest.includes(bus);
    const named = labelled ? this.buses : [...new Set([...(this.meters.size <= 20 ? this.meters.keys() : []), ...moment.weakest])];
    const text = (bus) => shortened(names[bus]) + (isWeak(bus) && moment.weakestPhase ? `, phase ${moment.weakestPhase}` : "");
    const beside = (point, number) => {
      const side = labelled && !(isWeak(named[number]) && moment.weakestPhase) ? "right" : inwards(point);
      return `${upright ? "middle" : "top"} ${side}`;
    };
    const line = (ends) => ends.map((bus) => shortened(names[bus])).join("–");
    const below = (point) => (upright ? `middle ${labelled ? "left" : inwards(point)}` : `bottom ${inwards(point)}`);
    return [
      label(named.map((bus) => this.place(bus)), named.map(text), beside, ink),
      label(stage.opened.map((bus) => this.middle(bus)), stage.opened.map((bus) => `${line([this.parent[bus], bus])} open`), below, "#c0392b"),
      label(stage.ties.map((ends) => halfway(...ends.map((bus) => this.place(bus)))), stage.ties.map((ends) => `${line(ends)} closed`), (point) => (upright && labelled ? "bottom right" : below(point)), "#00795a"),
    ];
  }
}

function halfway(one, other) {
  return [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
}
