// Applies a threshold while its slider is dragged or its box is typed in, without waiting for Dash.
// Dash hears of the value afterwards, and brings the other controls in line.
(() => {
  const { edit, plots, setProps } = tauscope;
  const LEAST_GAP_MS = 105; // Safari refuses more than 100 changes of the address in 10 s.

  document.addEventListener(
    "input",
    ({ target }) => {
      const key = target.closest?.("[data-threshold]")?.dataset.threshold;
      if (key && target.value === String(parseFloat(target.value))) edit(key, Number(target.value));
    },
    true,
  );

  document.addEventListener(
    "pointerdown",
    ({ target }) => {
      const control = target.closest?.(".mantine-Slider-root")?.closest("[data-threshold]");
      if (control) followDrag(control);
    },
    true,
  );

  function followDrag(control) {
    const [thumb, box] = [control.querySelector("[role=slider]"), control.querySelector(".number-row input")];
    const gesture = Symbol("drag");
    let [applied, resting, hasMoved] = [thumb.ariaValueNow, null, false];

    function apply() {
      if (resting || applied === thumb.ariaValueNow) return;
      applied = thumb.ariaValueNow;
      edit(control.dataset.threshold, Number(applied), gesture);
      resting = setTimeout(rested, LEAST_GAP_MS);
    }
    function rested() {
      resting = null;
      if (control.isConnected) apply();
    }

    const moves = new MutationObserver(() => {
      [box.value, hasMoved] = [thumb.ariaValueNow, true];
      apply();
    });
    moves.observe(thumb, { attributeFilter: ["aria-valuenow"] });
    plots.hold(true);
    control.classList.add("is-dragged");
    const dragging = new AbortController();
    async function end() {
      dragging.abort();
      await plots.painted(); // The slider takes its last move at the next frame.
      control.classList.remove("is-dragged");
      moves.disconnect();
      clearTimeout(resting);
      rested();
      plots.hold(false);
      if (hasMoved && control.isConnected) setProps(JSON.parse(box.id), { value: Number(applied) });
    }
    for (const name of ["pointerup", "pointercancel"]) addEventListener(name, end, { signal: dragging.signal });
  }
})();
