// Unpack and run the scripts of a large page. The content security policy knows their hashes.
(async () => {
  document.body.ariaBusy = true;
  const text = atob(document.getElementById("packed-code").textContent);
  const bytes = new Uint8Array(text.length).map((_, k) => text.charCodeAt(k));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const scripts = await new Response(stream).json();
  document.body.ariaBusy = false;
  for (const textContent of scripts)
    document.body.append(Object.assign(document.createElement("script"), { textContent }));
})();
