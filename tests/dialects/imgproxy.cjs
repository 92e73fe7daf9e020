// Prints signed paths from imgproxy's own client, each with the size and format that imgproxy's rules give it.
const { generateImageUrl } = require("@imgproxy/imgproxy-node");

const [key, salt] = process.argv.slice(2);

// The source is 801x533.
const CASES = [
  [{}, "801x533 JPEG"],
  [{ width: 300 }, "300x200 JPEG"],
  [{ resize: { resizing_type: "fill", width: 300, height: 300 }, gravity: { type: "sm" } }, "300x300 JPEG"],
  [{ resizing_type: "fill", width: 900, height: 300, gravity: { type: "fp", x: 0.2, y: 0.7 } }, "801x300 JPEG"],
  [{ resizing_type: "fill-down", width: 1000, height: 1000 }, "533x533 JPEG"],
  [{ resizing_type: "force", width: 100, height: 400, format: "png" }, "100x400 PNG"],
  [{ resizing_type: "auto", width: 100, height: 200 }, "100x67 JPEG"],
  [{ size: { width: 1000, height: 1000, enlarge: true } }, "1000x665 JPEG"],
  [{ width: 300, height: 300, extend: { extend: 1, gravity: { type: "no", y_offset: 10 } } }, "300x300 JPEG"],
  [{ width: 2000, height: 2000, extend_aspect_ratio: { extend: 1 }, background: "ff8800" }, "801x801 JPEG"],
  [{ width: 100, min_height: 200 }, "100x200 JPEG"],
  [{ width: 100, dpr: 2, padding: { top: 5, right: 10 } }, "240x153 JPEG"],
  [{ width: 100, zoom: 1.5, format: "webp", quality: 60 }, "150x100 WEBP"],
  [{ crop: { width: 0.5, height: 100, gravity: { type: "soea", x_offset: 5, y_offset: 5 } } }, "401x100 JPEG"],
  [{ rotate: 90, width: 100, auto_rotate: true }, "100x150 JPEG"],
  [{ width: 90, blur: 2, sharpen: 1, pixelate: 4, background: { r: 1, g: 2, b: 3 } }, "90x60 JPEG"],
  [{ width: 90, trim: { threshold: 1, color: "ffffff", equal_hor: true } }, "90x60 JPEG"],
  [{ width: 90, watermark: { opacity: 0.5, position: "soea", x_offset: 4, y_offset: 4, scale: 0.3 } }, "90x60 JPEG"],
  [{ width: 90, format_quality: [{ format: "jpg", quality: 50 }], max_bytes: 2000 }, "90x60 JPEG"],
  [{ width: 90, strip_metadata: true, keep_copyright: false, strip_color_profile: true }, "90x60 JPEG"],
  [{ width: 90, cachebuster: "v2", expires: 4102444800, enforce_thumbnail: true }, "90x60 JPEG"],
  [{ width: 90, filename: { name: "lake" }, return_attachment: true }, "90x60 JPEG"],
  [{ width: 90, skip_processing: ["jpg", "png"] }, "801x533 JPEG"],
  [{ width: 90, raw: true }, "801x533 JPEG"],
  [{ max_result_dimension: 200, max_src_resolution: 50, max_animation_frames: 1 }, "200x133 JPEG"],
];

const endpoint = "http://127.0.0.1";
const signed = CASES.flatMap(([options, wanted]) =>
  ["plain", "base64"].map((displayAs) => {
    const url = generateImageUrl({ endpoint, key, salt, options, url: { value: "local:///wide.jpg", displayAs } });
    return [url.slice(endpoint.length), wanted];
  }),
);
console.log(JSON.stringify(signed));
