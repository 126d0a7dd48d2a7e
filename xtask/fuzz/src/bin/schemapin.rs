//! Signed schemas, well-known documents, skills, tools and exports.
#![no_main]

use std::sync::LazyLock;

use schemapin::{
    Revocations, SignedSchema, SignedSkill, SigningKey, SkillFiles, Target, WellKnown,
};
use schemapin_client::{Signatures, Snapshot, Tool};

static KEY: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::from_bytes(&[0xf2; 32]).unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(json) = canon::Json::parse(data) else { return };
    let (document, key, none) = (json.value(), KEY.public_key(), Revocations::new());
    assert!(
        !SignedSchema::from_value(document).is_ok_and(|signed| signed.verify(&key, &none).is_ok())
    );
    assert!(
        !SignedSkill::from_json(data)
            .is_ok_and(|skill| skill.verify(&SkillFiles::default(), &key, &none).is_ok())
    );
    let target = [Target::Python, Target::Go, Target::Go121][data.len() % 3];
    if let Ok(signed) = SignedSchema::sign(document, &KEY, target) {
        signed.verify(&key, &none).unwrap();
    }
    if let Ok(signed) = Tool::from_value(document.get("schema").unwrap_or(document))
        .and_then(|tool| tool.sign(&KEY, None))
    {
        signed.signed(None).unwrap().unwrap().verify(&key, &none).unwrap();
    }
    if let Ok(published) = WellKnown::from_value(document) {
        assert_eq!(
            WellKnown::from_json(published.to_string()).unwrap().revocations(),
            published.revocations()
        );
    }
    let _ = (Signatures::from_json(data), Snapshot::from_json(data));
});
