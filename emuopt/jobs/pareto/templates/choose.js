// The same choice as `Front.choose`: the best design in one objective, within limits on all.
(() => {
  const { objectives, designs, knee } = JSON.parse(document.getElementById("front").textContent);
  const chart = document.getElementById("chart");
  const rows = [...document.querySelectorAll("#designs tbody tr")];
  const frame = { left: 90, right: 830, top: 40, bottom: 315 };
  const signs = objectives.map(([, way]) => (way === "minimize" ? 1 : -1));
  const ranges = objectives.map((_, k) => {
    const values = designs.map((design) => design.values[k]);
    return [Math.min(...values), Math.max(...values)];
  });
  const short = (value) => String(Number(value.toPrecision(5)));

  function add(parent, tag, attributes = {}, text = "") {
    const element = parent === chart
      ? document.createElementNS(chart.namespaceURI, tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  function place(k, value, from, to) {
    const [low, high] = ranges[k];
    return from + (to - from) * (high > low ? (value - low) / (high - low) : 0.5);
  }
  const across = (k, value) => place(k, value, frame.left, frame.right);
  const up = (k, value) => place(k, value, frame.bottom, frame.top);
  const column = (k) => frame.left + ((frame.right - frame.left) * k) / (objectives.length - 1);
  const line = (kind, x1, y1, x2, y2) => add(chart, "line", { class: kind, x1, y1, x2, y2 });
  const label = (x, y, text, anchor = "middle") =>
    add(chart, "text", { x, y, "text-anchor": anchor }, text);

  function drawScatter() {
    line("axis", frame.left, frame.bottom, frame.right, frame.bottom);
    line("axis", frame.left, frame.bottom, frame.left, frame.top);
    label((frame.left + frame.right) / 2, frame.bottom + 36, objectives[0][0]);
    label(frame.left, frame.top - 20, objectives[1][0]);
    for (const value of ranges[0]) label(across(0, value), frame.bottom + 20, short(value));
    for (const value of ranges[1]) label(frame.left - 10, up(1, value) + 4, short(value), "end");
    return designs.map(({ values }) =>
      add(chart, "circle", { cx: across(0, values[0]), cy: up(1, values[1]), r: 4.5 }));
  }

  function drawParallel() {
    objectives.forEach(([name], k) => {
      line("axis", column(k), frame.bottom, column(k), frame.top);
      label(column(k), frame.bottom + 38, name);
      label(column(k), frame.bottom + 20, short(ranges[k][0]));
      label(column(k), frame.top - 10, short(ranges[k][1]));
    });
    return designs.map(({ values }) =>
      add(chart, "polyline", { points: values.map((x, k) => `${column(k)},${up(k, x)}`).join(" ") }));
  }

  function drawLimit(k, value) {
    if (objectives.length > 2) return line("limit", column(k) - 12, up(k, value), column(k) + 12, up(k, value));
    if (k) return line("limit", frame.left, up(1, value), frame.right, up(1, value));
    return line("limit", across(0, value), frame.bottom, across(0, value), frame.top);
  }

  const marks = objectives.length > 2 ? drawParallel() : drawScatter();
  const controls = document.getElementById("limits");
  const best = add(add(controls, "label", {}, "The best in"), "select", { id: "best" });
  objectives.forEach(([name], k) => add(best, "option", { value: k }, name));
  // A slider runs from 0 to 1, since a browser rounds its value, and would lose an end.
  const limits = objectives.map((_, k) => {
    const holder = add(controls, "label");
    const text = add(holder, "span");
    const loosest = signs[k] > 0 ? 1 : 0;
    const slider = add(holder, "input", { type: "range", min: 0, max: 1, step: "any", value: loosest });
    return { text, slider, loosest, mark: null };
  });

  function limitOf(k) {
    const share = Number(limits[k].slider.value);
    const [low, high] = ranges[k];
    if (share === 0 || share === 1) return share ? high : low;
    return Number(short(low + share * (high - low)));
  }

  function show(picked) {
    const isKept = designs.map(({ values }) =>
      values.every((value, k) => signs[k] * value <= signs[k] * limitOf(k)));
    const cost = (index) => signs[best.value] * designs[index].values[best.value];
    const kept = [...designs.keys()].filter((index) => isKept[index]);
    const chosen = picked ?? kept.sort((a, b) => cost(a) - cost(b))[0];
    limits.forEach((limit, k) => {
      limit.text.textContent = `${objectives[k][0]} at ${signs[k] > 0 ? "most" : "least"} ${short(limitOf(k))}`;
      limit.mark?.remove();
      limit.mark = Number(limit.slider.value) === limit.loosest ? null : drawLimit(k, limitOf(k));
    });
    designs.forEach((design, index) => {
      const state = index === chosen ? "chosen" : isKept[index] ? "" : "excluded";
      marks[index].setAttribute("class", `design ${state || (design.fragile ? "fragile" : "")}`);
      rows[index].className = state;
    });
    const said = document.getElementById("choice");
    if (chosen === undefined) {
      said.textContent = "No design keeps to these limits.";
      return;
    }
    const { texts, inputs, fragile } = designs[chosen];
    const values = objectives.map(([name], k) => `${name} = ${texts[k]}`).join(", ");
    said.textContent = `Design ${chosen + 1}: ${values}, at ${inputs}.${fragile ? " It is fragile." : ""}`;
    chart.appendChild(marks[chosen]);
  }

  controls.addEventListener("input", () => show());
  designs.forEach((_, index) => {
    for (const element of [marks[index], rows[index]]) element.addEventListener("click", () => show(index));
  });
  show(knee);
})();
