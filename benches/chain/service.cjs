// The image service behind nginx: `node service.cjs PORT ORIGIN_PORT`.
const http = require("node:http");
const sharp = require("sharp");

// The SSIMULACRA2 and the efforts of Rendition's first answer. sharp's default effort for AVIF is far slower.
const SETTINGS = {
  avif: { quality: 60, effort: 0, chromaSubsampling: "4:2:0" },
  webp: { effort: 2 },
  jpeg: {},
};
const [port, originPort] = process.argv.slice(2).map(Number);
const agent = new http.Agent({ keepAlive: true });
// No original comes twice from the same buffer, so libvips's cache of operations would only cost time.
sharp.cache(false);

/** @param {string} path @returns {Promise<Buffer>} */
function original(path) {
  return new Promise((resolve, reject) => {
    const request = http.get({ host: "127.0.0.1", port: originPort, path, agent }, (response) => {
      response.toArray().then((chunks) => resolve(Buffer.concat(chunks)), reject);
    });
    request.on("error", reject);
  });
}

const server = http.createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const url = new URL(request.url ?? "/", "http://service");
  const accept = request.headers.accept ?? "";
  const format = accept.includes("image/avif") ? "avif" : accept.includes("image/webp") ? "webp" : "jpeg";
  try {
    const picture = await sharp(await original(url.pathname), { autoOrient: true })
      .resize({ width: Number(url.searchParams.get("w")), withoutEnlargement: true })
      .toFormat(format, SETTINGS[format])
      .toBuffer();
    response.setHeader("content-type", `image/${format}`).setHeader("cache-control", "max-age=86400").end(picture);
  } catch (error) {
    response.writeHead(502).end(String(error));
  }
});
server.listen(port, "127.0.0.1");
