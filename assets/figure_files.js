// Saves a figure at the chosen size, on white, with its caption. The server lays it out; only the
// browser can measure text and draw it.
(() => {
  const { request, tell } = tauscope;
  const SVG = "http://www.w3.org/2000/svg";
  const [PAD_PX, LEADING, MM_PER_INCH, MOST_CANVAS_PX] = [6, 1.3, 25.4, 16000];

  function wrapped(text, font, width) {
    const pen = Object.assign(document.createElement("canvas").getContext("2d"), { font });
    const lines = [];
    for (const word of text.split(" ")) {
      const longer = `${lines.at(-1)} ${word}`;
      if (lines.length && pen.measureText(longer).width <= width) lines[lines.length - 1] = longer;
      else lines.push(word);
    }
    return lines;
  }

  function child(parent, tag, attributes) {
    const node = parent.appendChild(document.createElementNS(SVG, tag));
    Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
    return node;
  }

  async function captioned({ figure, caption, size }) {
    const { family, color } = figure.layout.font;
    const fixed = figure.layout.height ?? 0;
    // A figure with many rows keeps them readable: a page grows, and a slide shrinks all of it.
    const zoom = size.is_slide ? Math.max(1, fixed / (0.85 * size.height_px)) : 1;
    const [width, type] = [Math.round(size.width_px * zoom), size.caption_px * zoom];
    const lines = wrapped(caption, `${type}px ${family}`, width - 2 * PAD_PX);
    const below = Math.ceil(lines.length * type * LEADING) + 2 * PAD_PX;
    const height = Math.round(size.is_slide ? size.height_px * zoom - below : fixed || size.height_px);

    const drawn = await Plotly.toImage(figure, { format: "svg", width, height, imageDataOnly: true });
    const svg = new DOMParser().parseFromString(drawn, "image/svg+xml").documentElement;
    const heightMm = (size.width_mm * (height + below)) / width;
    svg.setAttribute("viewBox", `0 0 ${width} ${height + below}`);
    svg.setAttribute("width", `${size.width_mm}mm`);
    svg.setAttribute("height", `${heightMm.toFixed(1)}mm`);
    svg.prepend(child(svg, "rect", { width, height: height + below, fill: "white" }));
    const text = child(svg, "text", { id: "caption", y: height + PAD_PX / 2, fill: color, "font-family": family, "font-size": type });
    for (const line of lines) child(text, "tspan", { x: PAD_PX, dy: type * LEADING }).textContent = `${line} `;
    const blob = new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" });
    return { blob, inches: [size.width_mm / MM_PER_INCH, heightMm / MM_PER_INCH] };
  }

  async function rastered({ blob, inches }, dotsPerInch) {
    const image = Object.assign(new Image(), { src: URL.createObjectURL(blob) });
    await image.decode();
    const dots = Math.min(dotsPerInch, MOST_CANVAS_PX / Math.max(...inches));
    const [width, height] = inches.map((length) => Math.round(length * dots));
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    canvas.getContext("2d").drawImage(image, 0, 0, width, height);
    URL.revokeObjectURL(image.src);
    return new Promise((resolve) => canvas.toBlob(resolve, "image/png"));
  }

  document.addEventListener("click", async ({ target }) => {
    const { image: format, name } = target.closest("[data-image]")?.dataset ?? {};
    if (!format) return;
    const query = new URLSearchParams(location.search);
    if (tauscope.chosenNeuron()) query.set("neuron", tauscope.chosenNeuron());
    const size = target.closest(".save-buttons").querySelector("select").value;
    try {
      const laidOut = await (await request("GET", `/export/figures/${size}/${name}?${query}`)).json();
      const svg = await captioned(laidOut);
      const file = format === "svg" ? svg.blob : await rastered(svg, laidOut.size.dots_per_inch);
      tauscope.saveAs(file, `${name}.${format}`);
    } catch (error) {
      tell(error.message);
    }
  });
})();
