//! Settings that come from a copy of DSpace's `config/`.

use super::{register, site};
use crate::support::dspace::uuid;
use crate::support::{Sandbox, assert_has, assert_lacks, unicode_variants};

#[test]
fn check_prints_each_value_with_its_origin_however_the_file_was_saved() {
    let mut sandbox = Sandbox::new();
    sandbox.write(
        "config/dspace.cfg",
        "include = modules/cc.cfg\nwebui.user.assumelogin = false\nversioning.enabled = no",
    );
    sandbox.write(
        "config/modules/cc.cfg",
        "cc.license.classfilter = publicdomain, \\\n  recombo, mark",
    );
    sandbox
        .set("dspace.config_dir", "config")
        .set("authz.versioning", true);
    for saved in unicode_variants(
        "webui.user.assumelogin = true\n# é\ncore.authorization.item-admin.policies = false\n",
    ) {
        sandbox.write("config/local.cfg", saved);
        let printed = sandbox.cli("dspace check").succeeds();
        let printed = Vec::from_iter(printed.split_whitespace()).join(" ");
        assert_has(
            &printed,
            &[
                "authz.assume_login true local.cfg:1",
                "authz.disabled_delegations item-admin.policies local.cfg:3",
                "cc.classes standard, zero modules/cc.cfg:1",
                "authz.versioning true rightsd's own setting; dspace.cfg:3 has `false`",
                "authz.register_doi false DSpace's default",
            ],
        );
    }
    sandbox.write(
        "config/local.cfg",
        "db.password = hunter2\nldn.enabled = ${env:LDN}",
    );
    let refusal = sandbox.cli("dspace check").fails(2);
    assert_has(
        &refusal,
        &[
            "dspace.config_dir: local.cfg:2: ldn.enabled depends on",
            "or set authz.coar_notify",
        ],
    );
    assert_lacks(
        &(refusal
            + &sandbox
                .set("authz.coar_notify", true)
                .cli("dspace check")
                .succeeds()),
        &["hunter2"],
    );
}

#[test]
fn the_rules_and_the_receipts_go_by_the_sites_files() {
    let (mut world, dspace) = site(2);
    register(&dspace, "local.funder");
    dspace.sql(
        "INSERT INTO resourcepolicy VALUES (id('item 1'), 11, NULL, id('person 5'));
         INSERT INTO relationship VALUES (id('item 1'), id('item 2'), 2, 0)",
    );
    world.write(
        "config/dspace.cfg",
        "metadata.hide.dc.subject = submitter\ncore.authorization.item-admin.policies = false",
    );
    world.write("config/spring/api/virtual-metadata.xml", r#"<beans xmlns:util="u">
        <bean class="org.dspace.content.virtual.VirtualMetadataPopulator"><property name="map"><map>
            <entry key="isProjectOfPublication" value-ref="project"/></map></property></bean>
        <util:map id="project"><entry key="local.funder"><bean class="org.dspace.content.virtual.Concatenate">
            <property name="fields"><util:list><value>dc.title</value><value>dc.contributor.author</value></util:list></property>
            <property name="separator"><value> by </value></property></bean></entry></util:map></beans>"#);
    world
        .set("dspace.config_dir", "config")
        .set("dspace.agreements_from", "2026-01-01");
    let worker = world.worker();
    world.sync();
    let grants = |feature| {
        !worker
            .granted(&uuid("person 5"), feature, "item", &[uuid("item 1")])
            .is_empty()
    };
    assert_eq!(
        ["administratorOf", "canManagePolicies"].map(grants),
        [true, false]
    );
    let text = world.agreement_text(&uuid("item 1"));
    assert_has(&text, &["local.funder Peat cores, series 2 by Vos, A."]);
    assert_lacks(&text, &["Subject"]);
}

#[test]
fn the_doctor_fails_for_a_setting_that_stops_the_follower() {
    let (mut world, _dspace) = site(1);
    world
        .set("dspace.agreements_from", "2026-01-01")
        .set("dspace.text", "reciept");
    let printed = world.cli("doctor --roles dspace").fails(1);
    assert_has(&printed, &["dspace.text", "did you mean receipt"]);
}
