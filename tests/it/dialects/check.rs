//! `rendition check` on the settings of dialects and sources, and on the URLs in a log.

use std::fs;

use crate::support::*;

/// Whether the command succeeded, and all that it printed.
fn check(settings: &str, urls: Option<&str>) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("node.yaml"), format!("origin: .\n{settings}\n")).unwrap();
    fs::write(folder.path().join("urls"), urls.unwrap_or_default()).unwrap();
    let mut command = rendition();
    command.current_dir(folder.path()).args(["check", "node.yaml"]);
    let output = command.args(urls.map(|_| "--urls=urls")).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn a_mistake_is_named_with_its_line_and_without_a_secret() {
    for (settings, expected) in [
        ("dialects: [{ kind: nxet }]", "`nxet` is not one of"),
        ("dialects: [{ prefix: /a }]", "`kind` is missing"),
        ("dialects: [{ kind: next, prefix: img }]", "`dialects.0.prefix`"),
        ("dialects: [{ kind: next, key: hush }]", "`dialects.0.key`: the next dialect has no use"),
        ("dialects: [{ kind: next }, { kind: next }]", "`dialects.1.prefix`: an earlier"),
        ("dialects: [{ kind: next, base_url: 'https://a.test/' }]", "add it to `sources.allow`"),
        (
            "dialects: [{ kind: next, base_url: 'https://me:hush@a.test/' }]",
            "`dialects.0.base_url`",
        ),
        ("sources: { allow: [a.test] }", "write a source like"),
        ("sources: { allow: ['https://*a.test'] }", "`*` can only be"),
        ("sources: { allow: ['https://me:hush@a.test'] }", "user or password"),
        ("sources: { allow: [{ url: 'https://a.test', session_token: hush }] }", "only an s3://"),
        ("sources: { allow: [{ url: 's3://a', secret_access_key: hush }] }", "go together"),
    ] {
        let (is_valid, printed) = check(settings, None);
        assert!(
            !is_valid && printed.contains("node.yaml:2:") && printed.contains(expected),
            "{printed}"
        );
        assert!(!printed.contains("hush"), "{printed}");
    }
}

#[test]
fn a_log_and_a_list_give_the_share_that_is_understood_and_the_causes() {
    let urls = [
        "/_next/image?url=%2Fa.jpg&w=64&q=75",
        "/_next/image?url=%2Fa.jpg&w=64&q=75",
        "/_next/image?url=https%3A%2F%2Fa.test%2Fa.jpg&w=64&q=75",
        "/a.jpg?w=10",
        "/a.jpg",
        "/a.jpg?w=ten",
        "/about",
    ];
    let expected = "node.yaml is valid
Understood: 4 of 6 picture URLs (66.6%)
  native: 2 of 3
  next: 2 of 3
Not understood:
       1  native: bad parameter `w`: it must be a whole number from 1 to 65535
          as in /a.jpg?w=ten
       1  next: the source at https://a.test is not in `sources.allow`
          as in /_next/image?url=https%3A%2F%2Fa.test%2Fa.jpg&w=64&q=75
Other requests, which go to the site as they are: 1
";
    for line in [
        "@\r\n",
        "     12 @\n",
        "::1 - - [10/Oct/2025:13:55:36 +0000] \"GET @ HTTP/1.1\" 200 9 \"-\" \"curl\"\n",
        "{\"method\": \"GET\", \"url\": \"@\", \"status\": 200}\n",
    ] {
        let file = urls.map(|url| line.replace('@', url)).concat();
        assert_eq!(check(super::NEXT, Some(&file)), (true, expected.to_owned()), "{line}");
    }
    let (_, printed) = check("", Some(&format!("url\n{}", urls[0])));
    assert!(
        printed.contains("0 of 1 picture URLs (0%)") && printed.contains("next: no entry in"),
        "{printed}"
    );
    assert!(printed.ends_with("Lines with no URL: 1, the first at line 1\n"), "{printed}");
    let lacking = "/a.jpg?sepia=9&hue=9\n/a.jpg?sepia=1\n/a.jpg?px=2\n/cdn-cgi/image/draw=a/a.jpg";
    let (_, printed) =
        check("dialects: [{ kind: imgix, ignore: px }, { kind: cloudflare }]", Some(lacking));
    for line in [
        "1 of 4 picture URLs (25%)",
        " 2  imgix: `sepia`",
        " 1  imgix: `hue`",
        " 1  cloudflare: `draw`",
    ] {
        assert!(printed.contains(line), "{printed}");
    }
    assert!(!check("", Some("nothing of use\n")).0);
}
