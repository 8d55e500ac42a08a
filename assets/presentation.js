// Steps through the saved views with the keys that a presenter's remote sends.
document.addEventListener("keydown", (event) => {
  const id = {
    ArrowRight: "next-view",
    PageDown: "next-view",
    ArrowLeft: "previous-view",
    PageUp: "previous-view",
    Escape: "end-presentation",
  }[event.key];
  if (!id || event.altKey || tauscope.isTyping(event) || !document.querySelector(".presenting")) return;
  event.preventDefault();
  document.getElementById(id)?.click();
});

// Opening a view closes the list of views, which would cover it.
document.addEventListener("click", (event) => {
  if (event.target.closest("#views-list a")) dash_clientside.set_props("views-menu", { opened: false });
});

// One figure alone. The rules name it, so they do nothing on a page that lacks it.
(() => {
  const sheet = document.head.appendChild(document.createElement("style"));
  tauscope.live.follow(({ query }) => {
    const name = new URLSearchParams(query).get("figure");
    const marked = `[data-figure="${CSS.escape(name ?? "")}"]`;
    const [page, figure] = [`.shell:has(${marked})`, `.figure:has(${marked})`];
    const rules = `
      ${page} :is(.figure:not(:has(${marked})), .neuron-list, .findings.beneath, .to-alone) { display: none; }
      ${page} .from-alone { display: inline; }
      ${page} :is(.two-columns, .neurons) { display: block; height: auto; }
      ${figure} > .plot-holder { min-height: max(320px, 100vh - 290px); }
      ${page}.presenting :is(#neuron-explanation, .findings > :nth-child(n + 2):not(.caution)) { display: none; }
      .presenting ${figure} > .plot-holder { min-height: calc(100vh - 220px); }`;
    // Such rules slow every redraw, and so does writing them.
    const wanted = name ? rules : "";
    if (sheet.textContent !== wanted) sheet.textContent = wanted;
  });
})();
