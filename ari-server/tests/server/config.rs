//! Configuration as people write and save it.

use std::path::Path;

use ari_server::config::Config;
use ari_server::vault::Offer;

use crate::site::{Site, assert_has};

const CHECKOUT: &str = include_str!("../../../examples/templates/checkout.toml");

const SHOP: &str = r#"# Zoë's shop
[providers.shop]
host = "shop.example"
templates = ["checkout.toml"]
secret_file = "key"
fields.store = { value = "main" }
fields.coupon = { secret_file = "coupon" }
"#;

fn shop(save: impl Fn(&str) -> Vec<u8>) -> Site {
    let site = Site::new("");
    for (name, text) in [
        ("ari.toml", SHOP),
        ("checkout.toml", CHECKOUT),
        ("key", " \tsk-123\u{a0} \n\n"),
        ("coupon", "Zoë \"5\"\n"),
    ] {
        site.write(name, save(text));
    }
    site
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn files_mean_the_same_however_they_were_saved() {
    let editors: [fn(&str) -> Vec<u8>; 7] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| utf16(&format!("\u{feff}{text}").replace('\n', "\r\n"), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
    ];
    let original = ari_template::Template::from_toml(CHECKOUT).unwrap();
    for save in editors {
        let site = shop(save);
        let offer = Offer::read(&site.config().providers["shop"]).unwrap();
        assert_eq!(offer.secret(), b"sk-123");
        assert_eq!(offer.provider.templates[0].digest(), original.digest());
        assert_eq!(*offer.fields(&original)["coupon"], r#"Zoë \"5\""#.as_bytes());
        assert_has(
            &site.run(&["templates", "check", site.path("checkout.toml").to_str().unwrap()]),
            &original.digest().to_string(),
        );
    }
}

#[test]
fn faults_name_their_file_line_and_cause() {
    const OPENAI: &str = "[providers.openai]\nsecret_env = 'OPENAI_API_KEY'\n";
    let prices = |rest: &str| format!("{OPENAI}[providers.openai.prices.'gpt-4o']\n{rest}");
    let cases: &[(&str, &str, &str)] = &[
        ("\nlisten = '7400'", "ari.toml:2:", "a host and a port"),
        ("\n\nlisten = “127.0.0.1:1”", "ari.toml:3:", "curly quotes"),
        ("\nlisen = 'a:1'", "ari.toml:2:", "unknown field `lisen`"),
        (
            "database = 'mysql://ari:hunter2@db/ari'",
            "ari.toml:1:",
            "must be sqlite://FILE or postgres://",
        ),
        ("database = 'postgres://ari:hunter2@db/ari", "ari.toml:1:", "string"),
        ("database = 'sqlite::memory:'", "ari.toml:1:", "must be sqlite://FILE"),
        ("extra_roots = [\n'none.pem']", "ari.toml:2: none.pem:", "cannot be read"),
        ("extra_roots = ['key']", "ari.toml:1: key:", "certificate"),
        ("allowed_origins = ['chat.example.com']", "ari.toml:1:", "expected an origin"),
        ("[timeouts]\nstep = '30s'", "ari.toml:2:", "without quotes or a unit"),
        ("[limits]\nconnections = 0", "ari.toml:2:", "from 1"),
        ("\n[providers.opnai]\nsecret_env = 'A'", "ari.toml:2:", "\"opnai\" is not built in"),
        ("[providers.openai]", "ari.toml:1:", "needs an API key"),
        ("[providers.openai]\nsecret = 'hunter2'", "ari.toml:2:", "`secret_env`"),
        ("[providers.openai]\nsecret_env = 'sk-hunter2'", "ari.toml:2:", "not its value"),
        ("[providers.openai]\nsecret_env = 'ghp_hunter2'", "ari.toml:2:", "is not set"),
        ("[providers.openai]\nsecret_file = 'checkout.toml'", "ari.toml:2:", "must hold one line"),
        (OPENAI, "ari.toml:2:", "OPENAI_API_KEY is not set"),
        ("[providers.groq]\nhost = 'https://api.groq.com'", "ari.toml:2:", "is not a host"),
        (
            "[providers.groq]\nhost = 'groq.com'\ncompatible_with = 'OpenAI'",
            "ari.toml:3:",
            "must be one of",
        ),
        (&prices("input = 0.15"), "ari.toml:4:", "dollars in quotes"),
        (&prices("input = '0,15'"), "ari.toml:4:", "not an amount"),
        (&prices("output = '0.15'"), "ari.toml:3:", "no price for `input`"),
        (&prices("input = '1'\noutput = '-1'"), "ari.toml:3:", "negative"),
        (&prices("input = '1'"), "ari.toml:3:", "no price for `output`"),
        (
            &format!("{OPENAI}prices.tuned = {{ input = '1', cached_input = '1' }}"),
            "ari.toml:3:",
            "no price for `output`",
        ),
        (&format!("{OPENAI}prices.gpt-4.1 = {{ input = '1' }}"), "ari.toml:3:", "quote a name"),
        (
            &format!("{OPENAI}[providers.openai.prices.gpt-4.1-mini]\ninput = '1'"),
            "ari.toml:3:",
            "quote a name",
        ),
        (&format!("{OPENAI}prices.openai.chat.input = '1'"), "ari.toml:3:", "quote a name"),
        ("[providers.gmail]\nsecret_file = 'client.json'", "ari.toml:2:", "no `refresh_token`"),
        ("[providers.gmail]\nsecret_file = 'cut.json'", "ari.toml:2:", "is not valid JSON"),
        ("[providers.gmail]\nsecret_file = 'plain.json'", "ari.toml:2:", "not https:"),
        ("[providers.gmail]\nsecret_file = 'account.json'", "ari.toml:2:", "it is not PEM"),
        ("[providers.github]\nsecret_file = 'account.json'", "ari.toml:2:", "`oauth.scopes`"),
        (&SHOP.replace("fields.store", "# "), "ari.toml:2:", "add [providers.shop.fields.store]"),
        (&SHOP.replace("fields.store", "fields.stor"), "ari.toml:6:", "\"stor\""),
        (&SHOP.replace("main", "../admin"), "ari.toml:6:", "`store` must be"),
        (&SHOP.replace("\"coupon\"", "\"hunter\""), "ari.toml:7:", "its limit is 32"),
        (&SHOP.replace("checkout.toml", "broken.toml"), "ari.toml:4: broken.toml:9:", "json_text"),
    ];
    let site = shop(|text| text.into());
    site.write("broken.toml", CHECKOUT.replacen("json_string", "json_text", 1));
    site.write("hunter", "hunter2".repeat(5));
    let user = r#"{"refresh_token":"hunter2","client_id":"a","client_secret":"hunter2""#;
    site.write("cut.json", user);
    site.write("plain.json", format!(r#"{user},"token_uri":"http://token.test"}}"#));
    site.write("client.json", r#"{"installed":{"client_secret":"hunter2"}}"#);
    site.write("account.json", r#"{"private_key":"hunter2","client_email":"a"}"#);
    for (config, place, cause) in cases {
        site.write("ari.toml", config);
        let message = site.fail(&["serve"]);
        assert_has(&message, place);
        assert_has(&message, cause);
        assert!(!message.contains("hunter2"), "{message}");
    }
    site.write("ari.toml", b"\n# Zo\xeb\n");
    assert_has(&site.fail(&["serve"]), "ari.toml:2: this line is neither UTF-8 nor UTF-16");
}

#[test]
fn the_deployments_configuration_loads() {
    let site = Site::new(include_str!("../../../deploy/ari.toml"));
    let listed = site
        .command(&["templates", "list"])
        .env("ARI_DATABASE", "postgres://ari:x@database/ari")
        .output()
        .unwrap();
    assert_has(&String::from_utf8_lossy(&listed.stdout), "openai.chat");
    assert_has(
        &Config::load(Path::new("/no/ari.toml")).unwrap_err().to_string(),
        "/no/ari.toml: cannot be read",
    );
}
