import java.sql.SQLException;
import org.apache.solr.client.solrj.embedded.JettySolrRunner;
import org.dspace.app.rest.WebApplication;
import org.dspace.app.rest.utils.DSpaceConfigurationInitializer;
import org.dspace.app.rest.utils.DSpaceKernelInitializer;
import org.dspace.core.Context;
import org.dspace.eperson.EPerson;
import org.dspace.eperson.Group;
import org.dspace.eperson.factory.EPersonServiceFactory;
import org.dspace.storage.rdbms.DatabaseUtils;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.context.annotation.ComponentScan;
import org.springframework.context.annotation.FilterType;

/** Runs Solr and DSpace's web application in one process, and makes the first administrator. */
public final class Server {
    private Server() {}

    /** Spring wants this in a class of its own. The health checks are left out, as they need OAI. */
    @EnableAutoConfiguration
    @ComponentScan(
            basePackageClasses = WebApplication.class,
            excludeFilters = @ComponentScan.Filter(type = FilterType.REGEX, pattern = ".*\\.ActuatorConfiguration"))
    public static class Configuration {}

    /** The arguments are DSpace's folder and Solr's port. */
    public static void main(String[] arguments) {
        try {
            start(arguments);
        } catch (Throwable failure) {
            failure.printStackTrace();
            // Solr's threads would keep a failed start alive.
            Runtime.getRuntime().halt(1);
        }
    }

    private static void migrate() {
        try {
            DatabaseUtils.updateDatabase();
        } catch (SQLException failure) {
            throw new IllegalStateException(failure);
        }
    }

    private static void start(String[] arguments) throws Exception {
        new JettySolrRunner(arguments[0] + "/solr", "/solr", Integer.parseInt(arguments[1])).start();
        SpringApplication application = new SpringApplication(Configuration.class);
        application.addInitializers(new DSpaceKernelInitializer(), new DSpaceConfigurationInitializer());
        application.addInitializers(spring -> migrate());
        application.run("--dspace.dir=" + arguments[0]);

        var people = EPersonServiceFactory.getInstance().getEPersonService();
        var groups = EPersonServiceFactory.getInstance().getGroupService();
        Context context = new Context();
        context.turnOffAuthorisationSystem();
        EPerson administrator = people.create(context);
        administrator.setEmail("administrator@example.org");
        administrator.setCanLogIn(true);
        people.setPassword(administrator, "a local password");
        people.update(context, administrator);
        Group administrators = groups.findByName(context, Group.ADMIN);
        groups.addMember(context, administrators, administrator);
        groups.update(context, administrators);
        groups.setName(groups.create(context), "Campus");
        context.complete();
        System.out.println("DSpace is ready");
    }
}
