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

  async function send(method, path, options = {}) {
    const headers = { "X-Tauscope": "upload", "Content-Type": "application/octet-stream" };
    const response = await fetch(`/uploads${path}`, { method, headers, ...options });
    const answer = await response.json().catch(() => ({}));
    if (!response.ok) throw new Error(answer.error ?? `The server answered ${response.status}.`);
    return answer;
  }

  async function upload(files) {
    if (!files.length || running) return;
    running = new AbortController();
    const { signal } = running;
    const total = files.reduce((sum, file) => sum + file.size, 0) || 1;
    let [id, sent] = [null, 0];
    try {
      ({ id } = await send("POST", "", { signal }));
      for (const file of files) {
        let offset = 0;
        do {
          show(`Uploading ${file.name}: ${Math.floor((100 * sent) / total)}%`, sent / total);
          const body = file.slice(offset, offset + CHUNK_BYTES);
          const query = new URLSearchParams({ name: file.name, offset });
          await send("PUT", `/${id}?${query}`, { body, signal });
          offset += body.size;
          sent += body.size;
        } while (offset < file.size);
      }
      await send("POST", `/${id}`, { signal });
      panel().hidden = true;
      tauscope.navigate("/data", { upload: id });
    } catch (error) {
      if (!signal.aborted) show(`The upload failed, and nothing was stored. ${error.message}`, null);
      if (id) send("DELETE", `/${id}`).catch(() => {});
    } finally {
      running = null;
    }
  }

  document.addEventListener("click", (event) => {
    const chooser = event.target.closest("[data-choose]");
    if (chooser) document.getElementById(chooser.dataset.choose).click();
    if (event.target.closest("#upload-status button")) {
      running?.abort();
      panel().hidden = true;
    }
  });
  document.addEventListener("change", ({ target }) => {
    if (!target.id?.startsWith("upload-")) return;
    upload([...target.files]);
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
  document.addEventListener("drop", (event) => {
    if (!carriesFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    upload([...event.dataTransfer.files]);
  });
})();
