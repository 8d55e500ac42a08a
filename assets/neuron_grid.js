// The Neurons page's grid: the focused row is the chosen neuron.
(() => {
  let grid = null;
  let awaitedRow = null; // Focused before its data arrived.
  const isOpen = () => grid && !grid.isDestroyed();

  // A style rule marks the row: it outlives the grid's redraws and costs Dash no update.
  const mark = document.head.appendChild(document.createElement("style"));
  function markChosen() {
    const key = CSS.escape(tauscope.chosenNeuron() ?? "");
    mark.textContent = `.neuron-grid .ag-row[row-id="${key}"] { background: var(--chosen); }`;
  }

  function chooseRow(index) {
    const key = grid.getDisplayedRowAtIndex(index)?.data?.key;
    awaitedRow = key ? null : index;
    if (key && key !== tauscope.chosenNeuron()) tauscope.chooseNeuron(key);
    markChosen();
  }

  function step(by) {
    const chosen = grid.getRowNode(tauscope.chosenNeuron())?.rowIndex;
    const index = (awaitedRow ?? chosen ?? -by) + by;
    if (index < 0 || index >= grid.getDisplayedRowCount()) return;
    grid.ensureIndexVisible(index);
    grid.clearFocusedCell();
    chooseRow(index);
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-step]");
    if (button && isOpen()) step(Number(button.dataset.step));
  });
  document.addEventListener("keydown", (event) => {
    const by = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (!by || !isOpen() || event.target.closest("input, [role=slider], .neuron-grid")) return;
    event.preventDefault();
    step(by);
  });

  window.dashAgGridFunctions = {
    formatNumber: (value, decimals) =>
      value?.toLocaleString("en", {
        minimumFractionDigits: decimals,
        maximumFractionDigits: decimals,
      }) ?? "",
    chooseFocusedNeuron: ({ api, rowIndex }) => {
      grid = api;
      if (rowIndex !== null) chooseRow(rowIndex);
    },
    markChosenNeuron: ({ api }) => {
      if (grid !== api) awaitedRow = null;
      grid = api;
      if (awaitedRow !== null || !tauscope.chosenNeuron()) chooseRow(awaitedRow ?? 0);
      markChosen();
    },
  };

  window.dash_clientside.neuronGrid = {
    refresh: () => {
      if (isOpen()) grid.refreshInfiniteCache();
    },
  };
})();
