import java.io.File;
import java.lang.reflect.Method;
import java.util.List;

/**
 * Validates PDFs with veraPDF: {@code Validate FLAVOUR[,FLAVOUR] FILE...}. It prints each failed
 * rule. veraPDF is reached by reflection, so that this file compiles and lints without its jar.
 */
public final class Validate {
  private Validate() {}

  public static void main(String[] arguments) throws Exception {
    call(type("gf.foundry.VeraGreenfieldFoundryProvider"), "initialise");
    Object foundry = call(type("pdfa.Foundries"), "defaultInstance");
    for (String name : arguments[0].split(",")) {
      Object flavour = call(type("pdfa.flavours.PDFAFlavour"), "byFlavourId", name);
      Object validator = call(foundry, "createValidator", flavour, false);
      for (String path : List.of(arguments).subList(1, arguments.length)) {
        Object parser = call(foundry, "createParser", new File(path), flavour);
        Object result = call(validator, "validate", parser);
        System.out.println(name + " " + path + " " + call(result, "isCompliant"));
        for (Object failure : (Iterable<?>) call(result, "getTestAssertions")) {
          System.out.println("  " + call(failure, "getMessage") + " " + call(failure, "getLocation"));
        }
        call(parser, "close");
      }
    }
  }

  private static Class<?> type(String name) throws ClassNotFoundException {
    return Class.forName("org.verapdf." + name);
  }

  private static Object call(Object target, String name, Object... values) throws Exception {
    Class<?> owner = target instanceof Class<?> given ? given : target.getClass();
    for (Method method : owner.getMethods()) {
      if (method.getName().equals(name) && accepts(method.getParameterTypes(), values)) {
        method.setAccessible(true);
        return method.invoke(target, values);
      }
    }
    throw new NoSuchMethodException(owner.getName() + "." + name);
  }

  private static boolean accepts(Class<?>[] types, Object[] values) {
    boolean fits = types.length == values.length;
    for (int at = 0; fits && at < types.length; at++) {
      fits = (types[at] == boolean.class ? Boolean.class : types[at]).isInstance(values[at]);
    }
    return fits;
  }
}
