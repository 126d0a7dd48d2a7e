use canon::Json;
use schemapin::{SignedSchema, Target, WellKnown};
use schemapin_client::{
    Domain, Error, Offer, PinStore, Resolver, SkillFolder, Snapshot, Standing, Trust,
};

use crate::{DOMAIN, World, key};

async fn standing(trust: &Trust, signer: u8) -> Result<(Standing<()>, &'static str), Error> {
    let schema = Json::parse("{}").unwrap();
    let signed = SignedSchema::sign(schema.value(), &key(signer), Target::Python).unwrap();
    let keys = trust.keys("t", None, Some(DOMAIN)).await?;
    let standing = keys.check(|key, revoked| signed.verify(key, revoked).map(drop))?;
    Ok((standing, keys.notice().map_or("ok", |notice| notice.code())))
}

async fn verdict(trust: &Trust, signer: u8) -> &'static str {
    match standing(trust, signer).await {
        Ok((Standing::Trusted(()), notice)) => notice,
        Ok((Standing::NeedsConsent(offer), _)) => offer.reason(),
        Err(error) => error.reason(),
    }
}

async fn offer(trust: &Trust, signer: u8) -> Offer {
    let Ok((Standing::NeedsConsent(offer), _)) = standing(trust, signer).await else { panic!() };
    *offer
}

#[tokio::test]
async fn a_key_is_pinned_rotated_and_revoked() {
    let world = World::new();
    let (store, trust, strict) =
        (world.store().await, world.trust().await, world.trust().await.strict(true));
    assert_eq!(verdict(&trust, 1).await, "discovery_fetch_failed");
    world.publish(1, &[]);
    assert_eq!(verdict(&trust, 2).await, "signature_invalid");
    assert_eq!(verdict(&trust, 1).await, "key_not_pinned");
    assert!(store.key_pin("t").await.unwrap().is_none());
    store.accept(&offer(&trust, 1).await).await.unwrap();
    assert_eq!(verdict(&strict, 1).await, "ok");

    world.go_down();
    assert_eq!(verdict(&trust, 1).await, "publisher_unreachable");
    assert_eq!(verdict(&strict, 1).await, "discovery_fetch_failed");

    world.publish(2, &[]);
    assert_eq!(
        [verdict(&trust, 1).await, verdict(&trust, 2).await],
        ["key_superseded", "key_pin_mismatch"]
    );
    world.publish(2, &[1]);
    assert_eq!(verdict(&trust, 1).await, "key_revoked");
    world.go_down();
    assert_eq!(verdict(&trust, 1).await, "key_revoked");
    world.publish(1, &[]);
    assert!(store.remove("t", None).await.unwrap());
    assert_eq!(verdict(&trust, 1).await, "key_revoked");
}

#[tokio::test]
async fn a_stale_offer_is_not_pinned() {
    let world = World::new();
    let (store, trust, mut offers) = (world.store().await, world.trust().await, Vec::new());
    for signer in 1..=3 {
        world.publish(signer, if signer == 3 { &[2] } else { &[] });
        offers.push(offer(&trust, signer).await);
    }
    assert_eq!(store.accept(&offers[1]).await.unwrap_err().reason(), "key_revoked");
    store.accept(&offers[2]).await.unwrap();
    assert_eq!(store.accept(&offers[0]).await, Err(Error::PinChanged));
}

#[tokio::test]
async fn bundles_and_revocation_documents_are_read() {
    let (world, domain) = (World::new(), DOMAIN.parse().unwrap());
    let list = |domain: &str, number: u8| {
        let fingerprint = key(number).public_key().fingerprint();
        format!(
            r#"{{"domain":"{domain}","revoked_keys":[{{"fingerprint":"{fingerprint}","reason":"superseded"}}]}}"#
        )
    };
    let document = WellKnown::new(key(1).public_key()).to_string().replacen(
        '{',
        r#"{"domain":"Tools.Example","#,
        1,
    );
    let (ours, theirs) = (list(DOMAIN, 2), list("other.example", 1));
    let bundle = format!(
        r#"{{"schemapin_bundle_version":"1.2","documents":[{document}],"revocations":[{ours},{theirs}]}}"#
    );
    std::fs::write(world.path("bundle"), &bundle).unwrap();
    std::fs::write(world.path("tools.example.revocations.json"), list(DOMAIN, 3)).unwrap();

    let resolver = Resolver::offline([world.path("bundle"), world.path("")]);
    let found = resolver.resolve(&domain).await.unwrap().document;
    assert_eq!(*found.public_key(), key(1).public_key());
    let revoked = [1, 2, 3]
        .map(|number| found.revocations().contains(&key(number).public_key().fingerprint()));
    assert_eq!(revoked, [false, true, true]);

    let expired = bundle.replacen('{', r#"{"expires_at":"2020-01-01T00:00:00Z","#, 1);
    for (file, text) in [("tools.example.revocations.json", theirs), ("bundle", expired)] {
        std::fs::write(world.path(file), text).unwrap();
        assert_eq!(resolver.resolve(&domain).await.unwrap_err().reason(), "discovery_invalid");
    }
}

#[test]
fn only_a_host_name_is_a_domain() {
    for (text, read) in [
        ("Example.COM", "example.com"),
        ("a-b.example:443", "a-b.example"),
        ("127.0.0.1:8443", "127.0.0.1:8443"),
    ] {
        assert_eq!(text.parse::<Domain>().unwrap().as_str(), read);
    }
    let long = ["a"; 128].join(".");
    let refused = "|..|../x|a/b|a\\b|http://a|u@a|a?b|a#b|a b|a\n|a.|.a|-a|a_b|a%2e|ä.de|a:0|a:65536|a:+1|a:1:2|0x7f.1|[::1]";
    for text in refused.split('|').chain([&*long]) {
        assert_eq!(text.parse::<Domain>().unwrap_err().reason(), "invalid_domain", "{text}");
    }
}

#[tokio::test]
async fn an_import_replaces_no_key_without_consent() {
    let (one, two) = (World::new(), World::new());
    for (world, signer) in [(&one, 1), (&two, 2)] {
        world.publish(signer, &[9 + signer]);
        world.store().await.accept(&offer(&world.trust().await, signer).await).await.unwrap();
    }
    let text = one.store().await.export().await.unwrap().to_string();
    let (snapshot, store) = (Snapshot::from_json(&text).unwrap(), two.store().await);
    assert_eq!(snapshot.to_string(), text);
    for (replace, conflicts, pinned) in [(false, 1, 2), (true, 0, 1)] {
        assert_eq!(store.import(&snapshot, replace).await.unwrap().conflicts.len(), conflicts);
        assert_eq!(store.key_pin("t").await.unwrap().unwrap().key, key(pinned).public_key());
    }
    assert_eq!(store.export().await.unwrap().revocations.len(), 2);
    assert!(Snapshot::from_json(text.replace(r#""version":1"#, r#""version":2"#)).is_err());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_is_created_once_by_many() {
    let world = World::new();
    let open = |_| {
        let path = world.path("pins.db");
        tokio::spawn(async move { PinStore::open(&path).await.map(drop) })
    };
    for opening in (0..8).map(open).collect::<Vec<_>>() {
        assert_eq!(opening.await.unwrap(), Ok(()));
    }
    assert_eq!(std::fs::read_dir(world.path("")).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn what_a_skill_signature_leaves_out_is_named() {
    let world = World::new();
    std::fs::create_dir(world.path("a")).unwrap();
    for name in ["a/.hidden", "a/.schemapin.sig", ".schemapin.sig", "SKILL.md"] {
        std::fs::write(world.path(name), "---\r\nname: 'demo'\r\n---\r\n").unwrap();
    }
    std::os::unix::fs::symlink("a", world.path("link")).unwrap();
    let folder = SkillFolder::read(&world.path("")).unwrap();
    assert_eq!(folder.files().paths().collect::<Vec<_>>(), ["SKILL.md", "a/.hidden"]);
    assert_eq!((folder.name().as_str(), folder.uncovered().len()), ("demo", 2));
    assert!(folder.uncovered()[1].starts_with(r#""link" is a symbolic link"#));
}
