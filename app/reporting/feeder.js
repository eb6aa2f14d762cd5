"use strict";
// The feeder's drawing, with its time slider and its choice of phase.

class FeederView {
  constructor(element) {
    this.find = (selector) => element.querySelector(selector);
    this.slider = this.find("input");
    this.slider.oninput = () => this.stopAt(this.slider.valueAsNumber);
    this.find(".peak").onclick = () => this.stopAt(this.moments.indexOf(this.peak));
    this.find("select").onchange = () => this.requestDraw();
    this.find("details").ontoggle = () => this.requestDraw();
    this.find(".play").onclick = () => this.play(!this.timer);
    for (const [limit, colour] of voltageClasses) {
      const swatch = this.find(".scale").appendChild(document.createElement("span"));
      swatch.style.color = colour;
      swatch.appendChild(document.createElement("i")).textContent = limit < Infinity ? limit : "";
    }
    addEventListener("resize", () => element.isConnected && this.requestDraw());
    printing.addEventListener("change", () => element.isConnected && this.draw());
  }

  // A live page follows the newest sample until the reader moves the slider away from its end.
  load(data) {
    const chosen = this.data && this.slider.value !== this.slider.max ? this.moments[this.slider.value] : null;
    const all = new Uint16Array(Uint8Array.from(atob(data.voltages), (byte) => byte.charCodeAt(0)).buffer);
    const size = all.length / data.moments.length;
    this.data = data;
    this.moments = data.moments.map((moment, at) => ({ ...moment, millivolts: all.subarray(at * size, (at + 1) * size) }));
    this.peak = this.moments[data.peak];
    let position = document.getElementById("live").hidden ? data.first : this.moments.length - 1;
    if (chosen) {
      // As the run grows the slider thins, but the reader's moment keeps its step.
      position = this.moments.filter((moment) => moment.sample < chosen.sample).length;
      if (this.moments[position]?.sample !== chosen.sample) this.moments.splice(position, 0, chosen);
    }
    this.find("select").hidden = !data.keys;
    this.slider.max = this.moments.length - 1;
    this.slider.value = position;
    return this.draw();
  }

  goTo(position) {
    this.slider.value = position;
    this.requestDraw();
  }

  // A moment that the reader chose stays on show.
  stopAt(position) {
    this.play(false);
    this.goTo(position);
  }

  play(on) {
    const atEnd = () => this.slider.value === this.slider.max;
    const step = () => (atEnd() ? this.play(false) : this.goTo(this.slider.valueAsNumber + 1));
    clearInterval(this.timer);
    if (on && atEnd()) this.goTo(0);
    this.timer = on ? setInterval(step, 120) : null;
    this.find(".play").textContent = on ? "Pause" : "Play";
  }

  requestDraw() {
    cancelAnimationFrame(this.request);
    this.request = requestAnimationFrame(() => this.draw());
  }

  async draw() {
    const moment = this.moments[this.slider.value];
    this.slider.setAttribute("aria-valuetext", moment.clock);
    this.find(".moment").className = `moment ${moment.tone}`;
    this.find(".moment b").textContent = moment.clock;
    this.find(".moment span").textContent = moment.text;
    const picture = new FeederPicture(this.data, moment, this.find("select").value, this.fit());
    fillTable(this.find("details"), () => picture.table());
    const { view } = picture;
    const axes = this.data.isMap ? mapAxes(view) : diagramAxes(view);
    if (this.upright !== view.upright) this.zoom = null;
    this.upright = view.upright;
    for (const name in this.zoom) axes[name].range = [...this.zoom[name]];
    const drawing = this.find(".drawing");
    const fresh = !drawing.layout;
    await plot(drawing, picture.traces(), {
      ...axes, uirevision: undefined, width: drawing.clientWidth, height: view.height,
      margin: { l: 8, r: 8, t: 8, b: 48 }, hovermode: "closest", showlegend: true,
      legend: { y: 0, yanchor: "top", itemclick: false, itemdoubleclick: false },
    });
    if (fresh) drawing.on("plotly_relayout", (change) => this.keepZoom(drawing.layout, Object.keys(change).join()));
  }

  // Plotly's own memory of a zoom does not survive axes that are tied to each other, as a map's are.
  keepZoom({ xaxis, yaxis }, changed) {
    if (changed.includes("range[")) {
      this.zoom = { xaxis: [...xaxis.range], yaxis: [...yaxis.range] };
    } else if (changed.includes("range")) {
      this.zoom = null;
      this.requestDraw();
    }
  }

  // On a narrow screen the feeder runs downwards.
  fit() {
    const { column, row, names } = this.data;
    const count = (places) => places.reduce((most, place) => Math.max(most, place)) + 1;
    const drawing = this.find(".drawing");
    const [columns, rows, width] = [count(column), count(row), drawing.clientWidth];
    if (this.data.isMap) {
      const upright = width < 560 && columns > 1.5 * rows;
      const aspect = upright ? columns / rows : rows / columns;
      const height = Math.min(Math.max((width < 560 ? 200 : 110) + width * aspect, 320), printing.matches ? 330 : 760);
      drawing.style.height = `${height}px`;
      const labelled = names.length <= 40 && width >= 560;
      return { columns, rows, upright, height, labelled, dot: labelled ? 11 : 7 };
    }
    const upright = width < 560;
    const height = Math.min(Math.max(70 + (upright ? 40 + 20 * columns : 42 * rows), 220), printing.matches ? 330 : 640);
    drawing.style.height = `${height}px`;
    const wide = width / (upright ? rows : columns);
    const tall = (height - 70) / (upright ? columns : rows);
    const longest = names.reduce((most, name) => Math.max(most, name.length), 0);
    const labelled = wide >= 6.5 * longest + (upright ? 20 : 8) && tall >= (upright ? 12 : 26);
    return { columns, rows, upright, height, labelled, dot: Math.min(Math.max(0.7 * Math.min(wide, tall), 4), 13) };
  }
}

function diagramAxes({ columns, rows, upright }) {
  const axis = (range) => ({ visible: false, range });
  if (upright) return { xaxis: axis([-0.7, rows]), yaxis: axis([columns - 0.3, -1.2]) };
  return { xaxis: axis([-0.7, columns]), yaxis: axis([rows - 0.3, -0.9]) };
}

function mapAxes({ columns, rows, upright }) {
  const margin = 0.04 * Math.max(columns, rows);
  if (upright) {
    return {
      xaxis: { visible: false, range: [-margin, rows + margin] },
      yaxis: { visible: false, range: [columns + margin, -margin], scaleanchor: "x" },
    };
  }
  return {
    xaxis: { visible: false, range: [-margin, columns + 2.5 * margin] }, // with room for a label
    yaxis: { visible: false, range: [-margin, rows + margin], scaleanchor: "x" },
  };
}

drawers.feeder = (element, data) => (element.view ??= new FeederView(element)).load(data);
