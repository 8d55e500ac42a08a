// Draws the findings that the server puts in a `data-findings` attribute. All of it is set as text.
(() => {
  const { element } = tauscope;

  function tableOf({ header, rows, more }) {
    const row = (tag, cells) => element("tr", "", ...cells.map((text) => element(tag, "", text)));
    const body = element("tbody", "", ...rows.map((cells) => row("td", cells)));
    const table = element("table", "", element("thead", "", row("th", header)), body);
    const rest = more ? [element("p", "hint", `${more} more rows; the command line writes them all.`)] : [];
    return element("div", "finding-table", table, ...rest);
  }

  function draw(list) {
    const wasOpen = [...list.children].map((node) => node.open);
    const nodes = JSON.parse(list.dataset.findings).map((finding, index) => {
      const className = `finding ${finding.tone}`;
      if (!finding.header) return element("p", className, finding.sentence);
      const summary = element("summary", "", element("span", "", finding.sentence));
      const node = element("details", className, summary, tableOf(finding));
      return Object.assign(node, { open: Boolean(wasOpen[index]) });
    });
    list.replaceChildren(...nodes);
  }

  new MutationObserver((changes) => changes.forEach(({ target }) => draw(target))).observe(
    document.documentElement,
    { subtree: true, attributeFilter: ["data-findings"] },
  );
})();
