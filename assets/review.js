// The state of a review: which neurons are listed, which is chosen, and verdicts on their way to
// disk. It all changes at once on a key, so no key waits for a redraw or reaches the wrong neuron.
tauscope.review = (() => {
  const { request, post, tell } = tauscope;
  const RETRY_MS = 1000;
  const REDRAW_AFTER_MS = 120;

  const listeners = [];
  const announce = (what, keys) => listeners.forEach((listener) => listener(what, keys));

  // The order stays as it was fetched, even when a verdict would take a neuron out of the list.
  let listing = { signature: null, keys: [], ready: Promise.resolve() };
  let saved = {}; // By key: the verdict and note that the server has confirmed.
  const unsaved = []; // Batches of changes, oldest first.

  // The tab's storage keeps undo across a reload. Where that is full or off, undo lasts until then.
  const [STORED_AS, MOST_STORED] = [`tauscope-undo${tauscope.prefix}`, 200];
  const history = { undo: [], redo: [] };
  try {
    Object.assign(history, JSON.parse(sessionStorage.getItem(STORED_AS)));
  } catch {}
  window.addEventListener("pagehide", () => {
    try {
      sessionStorage.removeItem(STORED_AS);
      const [undo, redo] = [history.undo, history.redo].map((steps) => steps.slice(-MOST_STORED));
      sessionStorage.setItem(STORED_AS, JSON.stringify({ undo, redo }));
    } catch {}
  });

  function viewQuery() {
    const query = new URLSearchParams(location.search);
    ["neuron", "panel", "present"].forEach((key) => query.delete(key));
    return query.toString();
  }

  function loadListing(reason) {
    const signature = JSON.stringify([viewQuery(), reason ?? listing.reason]);
    if (signature === listing.signature) return listing.ready;
    const own = { ...listing, signature, reason: reason ?? listing.reason };
    own.ready = request("GET", `/review/listing${location.search}`)
      .then((response) => response.json())
      .then(({ keys, judged, hasChosen, firstRows }) => {
        Object.assign(own, { keys, firstRows });
        if (own !== listing) return listing.ready;
        saved = judged;
        if (!hasChosen && keys.length && tauscope.ownPath() === "/neurons") choose(keys[0]);
        announce("listing");
      })
      .catch((error) => {
        own.signature = null;
        tell(`The neurons could not be listed. ${error.message}`);
      });
    listing = own;
    return own.ready;
  }

  // The first rows come with the listing, which spares a threshold one request.
  async function rows(keys, thumbnails = false) {
    const isKnown = !thumbnails && keys.every((key, index) => listing.firstRows?.[index]?.key === key);
    if (isKnown && listing.firstRows) return listing.firstRows.slice(0, keys.length);
    return post("/review/rows", { query: viewQuery(), keys, thumbnails });
  }

  function choose(key) {
    if (key && key !== tauscope.chosenNeuron()) tauscope.chooseNeuron(key);
    announce("chosen");
  }

  const place = () => listing.keys.indexOf(tauscope.chosenNeuron());
  const step = (by) => choose(listing.keys[Math.min(Math.max(place() + by, 0), listing.keys.length - 1)]);

  // What a neuron's verdict or note will be once everything is saved.
  function intended(key, field) {
    const change = unsaved.flatMap((batch) => batch.changes).findLast((own) => own.key === key && field in own);
    return change?.[field] ?? saved[key]?.[field] ?? "";
  }

  function nextUnreviewed() {
    const after = place() + 1;
    const rotated = [...listing.keys.slice(after), ...listing.keys.slice(0, after)];
    const key = rotated.find((own) => !intended(own, "verdict"));
    if (key) choose(key);
    else tell("Every listed neuron has a verdict.");
  }

  let isSaving = false;
  let redraw = null;
  async function save(changes, query = viewQuery()) {
    if (!document.getElementById("read-only").hidden) return tell("This server is read-only, so it keeps no verdicts or notes.");
    unsaved.push({ query, changes });
    announce("saving");
    if (isSaving) return;
    isSaving = true;
    while (unsaved.length) await saveOldest();
    isSaving = false;
  }

  async function saveOldest() {
    const { query } = unsaved[0];
    const others = unsaved.findIndex((batch) => batch.query !== query);
    const batches = unsaved.slice(0, others < 0 ? undefined : others);
    const changes = batches.flatMap((batch) => batch.changes);
    const located = changes.map(({ key, ...fields }) => {
      const [, dataset, row] = key.match(/^(.*):(\d+)$/);
      return { dataset, row: Number(row), ...fields };
    });
    try {
      await post("/review/verdicts", { query, changes: located });
      for (const { key, ...fields } of changes) saved[key] = { ...saved[key], ...fields };
      if (review.isStalled) tell(null);
    } catch (error) {
      if (error.status !== 400) {
        review.isStalled = true;
        tell(`Verdicts are not saved yet; keep this tab open and they will be. ${error.message}`);
        return new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
      tell(`${changes.length} verdicts or notes could not be saved. ${error.message}`);
    }
    review.isStalled = false;
    unsaved.splice(0, batches.length);
    announce("saved", changes.map(({ key }) => key));
    clearTimeout(redraw);
    redraw = setTimeout(verdictsChanged, REDRAW_AFTER_MS);
  }

  function verdictsChanged() {
    listing.firstRows = null;
    tauscope.live.redraw();
    announce("stored");
  }

  function judge(keys, verdict) {
    if (!keys.length) return;
    const before = keys.map((key) => ({ key, verdict: intended(key, "verdict") }));
    const after = keys.map((key) => ({ key, verdict }));
    history.undo.push({ before, after, query: viewQuery() });
    history.redo.length = 0;
    save(after);
  }

  function replay(from, to, side) {
    const entry = from.pop();
    if (!entry) return;
    to.push(entry);
    save(entry[side], entry.query);
    if (listing.keys.includes(entry[side][0].key)) choose(entry[side][0].key);
  }

  // Actions run strictly in order, and only once the list that they move through has arrived.
  let [queue, nToJudge] = [Promise.resolve(), 0];
  function act(action, judges = false) {
    const count = (by) => judges && ((nToJudge += by), announce("saving"));
    count(1);
    queue = queue.then(() => listing.ready).then(action).catch(console.error).then(() => count(-1));
  }

  // Another tab may have given verdicts meanwhile.
  window.addEventListener("focus", async () => {
    if (tauscope.ownPath() === "/neurons" && !unsaved.length) {
      const answer = await request("GET", `/review/listing${location.search}`).catch(() => null);
      const judged = (await answer?.json())?.judged;
      if (!judged || unsaved.length) return;
      saved = judged;
      announce("saved");
      verdictsChanged();
    }
  });
  window.addEventListener("beforeunload", (event) => review.nUnsaved() && event.preventDefault());

  const review = {
    isStalled: false,
    act,
    choose,
    intended,
    judge,
    loadListing,
    nextUnreviewed,
    place,
    step,
    bound: (row) => `${row.tau_sign} ${row.tau_ms.toLocaleString("en", { maximumSignificantDigits: 2 })}`,
    keys: () => listing.keys,
    nJudged: () => Object.keys(saved).length && listing.keys.filter(review.savedVerdict).length,
    savedVerdict: (key) => saved[key]?.verdict ?? "",
    nUnsaved: () => unsaved.reduce((sum, batch) => sum + batch.changes.length, nToJudge),
    writeNote: (key, note) => save([{ key, note }]),
    undo: () => replay(history.undo, history.redo, "before"),
    redo: () => replay(history.redo, history.undo, "after"),
    rows,
    listen: (listener) => listeners.push(listener),
  };
  return review;
})();
