// Sends files to the server in chunks, then opens the import preview.
(() => {
  const CHUNK_BYTES = 16 * 2 ** 20;
  const panel = () => document.getElementById("upload-status");
  let running = null;

  function show(text, share) {
    panel().hidden = false;
    panel().querySelector("span").textContent = text;
    panel().querySelector("progress").hidden = share === null;
    panel().querySelector("progress").value = share ?? 0;
    panel().querySelector("button").textContent = share === null ? "Close" : "Cancel";
  }

  const send = async (method, path, options) =>
    (await tauscope.request(method, `/uploads${path}`, options)).json();

  // The same rule as is_numeric_text in readers/formats/odd_text.py.
  async function isNumericText(file) {
    const head = await file.slice(0, 4096).text().catch(() => "");
    const lines = head.split(/[\r\n]+/).filter((line) => line.trim() && !line.startsWith("#"));
    const numeric = lines.filter((line) => /^[-+.,;eE\d \t]+$/.test(line) && /\d/.test(line));
    return !head.includes("\0") && numeric.length > 0 && 2 * numeric.length >= lines.length;
  }

  // A sorter's folder is mostly raw traces and features, which need not be sent.
  async function withoutUnwanted(entries) {
    const wanted = new RegExp((await send("GET", "/wanted")).pattern, "i");
    const isHidden = (path) => /(^|\/)(\.|__MACOSX)/.test(path);
    if (entries.length === 1 && !entries[0].path.includes("/")) return entries;
    const [kept, odd] = [[], []];
    const shown = entries.filter(({ path }) => !isHidden(path));
    for (const entry of shown) {
      if (wanted.test(entry.file.name)) kept.push(entry);
      else if (await isNumericText(entry.file)) odd.push(entry);
    }
    if (odd.length >= kept.length) kept.push(...odd);
    if (kept.length) return kept;
    // From the names alone, the server can say what the format is and how to convert it.
    const names = shown.slice(0, 50).map(({ file, path }) => ({ file: new File([], file.name), path }));
    if (!names.length) throw new Error("None of the files is in a format that Tauscope reads.");
    return names;
  }

  // Each entry is a file with its path. `attach` names the kind of table it is, for the editor.
  async function upload(entries, attach) {
    if (!entries.length || running) return;
    running = new AbortController();
    const { signal } = running;
    let [id, sent] = [null, 0];
    try {
      entries = await withoutUnwanted(entries);
      const bytes = entries.reduce((sum, { file }) => sum + file.size, 0) || 1;
      ({ id } = await send("POST", `?files=${entries.length}&bytes=${bytes}`, { signal }));
      for (const { file, path } of entries) {
        let offset = 0;
        do {
          show(`Uploading ${file.name}: ${Math.floor((100 * sent) / bytes)}%`, sent / bytes);
          const body = file.slice(offset, offset + CHUNK_BYTES);
          const query = new URLSearchParams({ name: path, offset });
          await send("PUT", `/${id}?${query}`, { body, signal });
          offset += body.size;
          sent += body.size;
        } while (offset < file.size);
      }
      panel().hidden = true;
      if (!attach) tauscope.navigate("/data", { upload: id, edit: null });
      else dash_clientside.set_props("edit-attached", { data: { upload: id, kind: attach } });
    } catch (error) {
      if (!signal.aborted) show(`The upload failed, and nothing was stored. ${error.message}`, null);
      if (id) send("DELETE", `/${id}`).catch(() => {});
    } finally {
      running = null;
    }
  }

  async function entriesUnder(item) {
    const path = item.fullPath.slice(1);
    if (item.isFile) return [{ file: await new Promise((...ends) => item.file(...ends)), path }];
    const [reader, entries] = [item.createReader(), []];
    for (;;) {
      const some = await new Promise((...ends) => reader.readEntries(...ends));
      if (!some.length) return entries;
      for (const child of some) entries.push(...(await entriesUnder(child)));
    }
  }

  const entryOf = (file) => ({ file, path: file.webkitRelativePath || file.name });

  document.addEventListener("click", (event) => {
    const chooser = event.target.closest("[data-choose]");
    if (chooser) {
      const input = document.getElementById(chooser.dataset.choose);
      input.dataset.attach = chooser.dataset.attach ?? "";
      input.click();
    }
    if (event.target.closest("#upload-status button")) {
      running?.abort();
      panel().hidden = true;
    }
  });
  document.addEventListener("change", ({ target }) => {
    if (!target.id?.startsWith("upload-")) return;
    upload([...target.files].map(entryOf), target.dataset.attach);
    target.value = "";
  });

  // Files may be dropped anywhere: a miss would otherwise make the browser leave the dashboard.
  const carriesFiles = (event) => event.dataTransfer.types.includes("Files");
  document.addEventListener("dragover", (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  document.addEventListener("drop", async (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    const { items, files } = event.dataTransfer;
    const dropped = [...items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
    if (!dropped.length) return upload([...files].map(entryOf));
    upload((await Promise.all(dropped.map(entriesUnder))).flat());
  });
})();
